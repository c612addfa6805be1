package storage

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/heardof/heardof/log"
)

// A frame of a host's journal is a series of pieces. Each is its kind in 1 byte,
// the size of its body in 4, and the body.
type pieceKind byte

const (
	writePiece   pieceKind = iota + 1 // a group's number (8), the write's serial (8), its entries
	listingPiece                      // a group's number (8), its new state (1), its name
	notePiece                         // the key's size (2), the key, the value
	erasePiece                        // the key of a note
)

const (
	pieceHeaderSize = 1 + 4
	writeHeaderSize = pieceHeaderSize + 8 + 8
	maxListingSize  = pieceHeaderSize + 8 + 1 + maxNameSize
)

var errMalformedPiece = fmt.Errorf("%w: a piece is malformed", ErrDamaged)

func appendPieceHeader(dst []byte, kind pieceKind, size int) []byte {
	return binary.BigEndian.AppendUint32(append(dst, byte(kind)), uint32(size))
}

func cutPiece(pieces []byte) (kind pieceKind, body, rest []byte, _ error) {
	if len(pieces) < pieceHeaderSize {
		return 0, nil, nil, errMalformedPiece
	}
	size, rest := uint64(binary.BigEndian.Uint32(pieces[1:])), pieces[pieceHeaderSize:]
	if size > uint64(len(rest)) {
		return 0, nil, nil, errMalformedPiece
	}
	return pieceKind(pieces[0]), rest[:size:size], rest[size:], nil
}

func appendListing(dst []byte, number owner, st state, name string) []byte {
	dst = binary.BigEndian.AppendUint64(appendPieceHeader(dst, listingPiece, 8+1+len(name)), uint64(number))
	return append(append(dst, byte(st)), name...)
}

func appendNote(dst []byte, n Note) []byte {
	if n.Value == nil {
		return append(appendPieceHeader(dst, erasePiece, len(n.Key)), n.Key...)
	}
	dst = binary.BigEndian.AppendUint16(appendPieceHeader(dst, notePiece, 2+len(n.Key)+len(n.Value)), uint16(len(n.Key)))
	return append(append(dst, n.Key...), n.Value...)
}

// appendWritePiece encodes w, after which the marks are m. If w is nil, the piece has no entries.
func appendWritePiece(dst []byte, number owner, serial uint64, w *log.Write, m marks) (_ []byte, err error) {
	start := len(dst)
	dst = binary.BigEndian.AppendUint64(appendPieceHeader(dst, writePiece, 0), uint64(number))
	dst = binary.BigEndian.AppendUint64(dst, serial)
	if w != nil {
		if dst, err = number.appendWrite(dst, w, m); err != nil {
			return nil, err
		}
	}
	binary.BigEndian.PutUint32(dst[start+1:], uint32(len(dst)-start-pieceHeaderSize))
	return dst, nil
}

// appendWrite encodes w as records of o's.
func (o owner) appendWrite(dst []byte, w *log.Write, m marks) ([]byte, error) {
	start := len(dst)
	dst, err := appendWrite(dst, w, m)
	if err != nil {
		return nil, err
	}
	for entries := dst[start:]; len(entries) > 0; {
		var stored []byte
		if _, stored, entries = cutEntry(entries); stored == nil {
			return nil, errors.New("a record is too large")
		}
		o.claim(stored)
	}
	return dst, nil
}

// leastSize is a lower bound on the size of w's entries.
func leastSize(w *log.Write) int {
	size := len(w.Decisions) * batchKeySize
	for i := range w.Batches {
		size += batchKeySize + len(w.Batches[i].Data)
	}
	for i := range w.Votes {
		size += slotKeySize + len(w.Votes[i].Record)
	}
	if w.Snapshot != nil {
		size += len(w.Snapshot.Ledger)
	}
	return size
}
