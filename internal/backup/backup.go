// Package backup is the envelope of a backup file. It can be written and read as
// a stream, and shows any change or truncation.
//
//	magic     8 bytes
//	version   4
//	pieces    each a 4-byte length from 1 to 1 MiB, then that many bytes
//	end       4 zero bytes
//	checksum  32: the SHA-256 of all that came before
//
// Numbers are big-endian. The pieces together are the contents.
package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/heardof/heardof/storage"
)

const (
	magic    = "\x89HOBACK\n"
	version  = 1
	maxPiece = 1 << 20
)

// Write writes a backup whose contents come from fill. If fill fails, what has
// been written does not pass for a whole one.
func Write(w io.Writer, fill func(io.Writer) error) error { return write(w, magic, fill) }

func write(w io.Writer, magic string, fill func(io.Writer) error) error {
	sum := sha256.New()
	out := io.MultiWriter(w, sum)
	if _, err := out.Write(binary.BigEndian.AppendUint32([]byte(magic), version)); err != nil {
		return err
	}
	if err := writePieces(out, bufio.NewWriterSize(pieceWriter{out}, maxPiece), fill); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}

// writePieces writes the pieces and their end. Contents is an empty buffer in front of a pieceWriter for out.
func writePieces(out io.Writer, contents *bufio.Writer, fill func(io.Writer) error) error {
	if err := fill(contents); err != nil {
		return err
	}
	if err := contents.Flush(); err != nil {
		return err
	}
	_, err := out.Write(make([]byte, 4))
	return err
}

type pieceWriter struct{ w io.Writer }

func (p pieceWriter) Write(data []byte) (written int, err error) {
	for len(data) > written {
		piece := data[written:min(len(data), written+maxPiece)]
		if _, err := p.w.Write(binary.BigEndian.AppendUint32(nil, uint32(len(piece)))); err != nil {
			return written, err
		}
		n, err := p.w.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

// NewReader returns the contents of a backup. They are known to be sound only
// once it has returned io.EOF; otherwise it ends with an error that says why not.
func NewReader(r io.Reader) io.Reader { return newReader(r, magic) }

func newReader(r io.Reader, magic string) *reader {
	source, sum := bufio.NewReader(r), sha256.New()
	return &reader{magic: magic, source: source, summed: io.TeeReader(source, sum), sum: sum}
}

type reader struct {
	magic  string
	source *bufio.Reader
	summed io.Reader
	sum    hash.Hash
	begun  bool
	left   int // of the present piece
	err    error
}

func (r *reader) Read(p []byte) (n int, err error) {
	if r.err == nil && r.left == 0 {
		r.err = r.nextPiece()
	}
	if r.err != nil {
		return 0, r.err
	}
	n = min(len(p), r.left)
	if r.err = fill(r.summed, p[:n]); r.err != nil {
		return 0, r.err
	}
	r.left -= n
	return n, nil
}

func (r *reader) nextPiece() error {
	if !r.begun {
		r.begun = true
		if err := r.readHeader(); err != nil {
			return err
		}
	}
	var b [4]byte
	if err := fill(r.summed, b[:]); err != nil {
		return err
	}
	length := binary.BigEndian.Uint32(b[:])
	if length > maxPiece {
		return damaged("has a piece of %d bytes", length)
	}
	if r.left = int(length); length > 0 {
		return nil
	}
	stored := make([]byte, sha256.Size)
	if err := fill(r.source, stored); err != nil {
		return err
	}
	if !bytes.Equal(stored, r.sum.Sum(nil)) {
		return damaged("fails its checksum")
	}
	if _, err := r.source.ReadByte(); err != nil {
		return err
	}
	return damaged("goes on after its end")
}

func (r *reader) readHeader() error {
	var b [len(magic) + 4]byte
	if err := fill(r.summed, b[:]); err != nil {
		return err
	}
	switch string(b[:len(magic)]) {
	case r.magic:
	case magic:
		return errors.New("this is the backup of a single node or group, and not of a host")
	case hostMagic:
		return errors.New("this is the backup of a host with its groups, and not of a single node")
	default:
		return damaged("does not begin as a heardof backup does")
	}
	if v := binary.BigEndian.Uint32(b[len(magic):]); v > version {
		return fmt.Errorf("%w: the backup has version %d, and this release reads up to %d", storage.ErrNewerFormat, v, version)
	}
	return nil
}

func fill(r io.Reader, p []byte) error {
	_, err := io.ReadFull(r, p)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return damaged("is cut short")
	}
	return err
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: the backup %s", storage.ErrDamaged, fmt.Sprintf(format, args...))
}
