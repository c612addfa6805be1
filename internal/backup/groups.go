package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
)

// A host's backup has the same envelope under another magic. Its contents are, for each group:
//
//	length  1 byte, from 1 to 255
//	name    so many bytes
//	pieces  as above: together, what a backup of that group alone would contain
//	end     4 zero bytes
const hostMagic = "\x89HOHOST\n"

// Adder adds to a host's backup the group with a name of 1 to 255 bytes, whose contents come from fill.
type Adder func(name string, fill func(io.Writer) error) error

// WriteGroups is [Write] for the backup of a host.
func WriteGroups(w io.Writer, fill func(Adder) error) error {
	return write(w, hostMagic, func(out io.Writer) error {
		contents := bufio.NewWriterSize(pieceWriter{out}, maxPiece)
		return fill(func(name string, fill func(io.Writer) error) error {
			if _, err := out.Write(append([]byte{byte(len(name))}, name...)); err != nil {
				return err
			}
			return writePieces(out, contents, fill)
		})
	})
}

// ReadGroups calls each for every group in a host's backup. What that has read is known to be
// sound only once ReadGroups has returned nil. Damage goes before an error of each, which it may explain.
func ReadGroups(r io.Reader, each func(name string, contents io.Reader) error) error {
	all := newReader(r, hostMagic)
	for {
		var length [1]byte
		if _, err := io.ReadFull(all, length[:]); errors.Is(err, io.EOF) {
			return nil
		}
		name, contents := make([]byte, length[0]), &groupReader{source: all}
		err := fill(all, name)
		if err == nil {
			err = each(string(name), contents)
		}
		if err == nil {
			_, err = io.Copy(io.Discard, contents)
		}
		if err != nil || all.err != nil {
			if _, damage := io.Copy(io.Discard, all); damage != nil {
				return damage
			}
			return err
		}
	}
}

// groupReader gives the contents of one group.
type groupReader struct {
	source io.Reader
	left   int // of the present piece
	ended  bool
}

func (g *groupReader) Read(p []byte) (int, error) {
	if g.left == 0 && !g.ended {
		var length [4]byte
		if err := fill(g.source, length[:]); err != nil {
			return 0, err
		}
		g.left = int(min(binary.BigEndian.Uint32(length[:]), maxPiece))
		g.ended = g.left == 0
	}
	if g.ended {
		return 0, io.EOF
	}
	n := min(len(p), g.left)
	if err := fill(g.source, p[:n]); err != nil {
		return 0, err
	}
	g.left -= n
	return n, nil
}
