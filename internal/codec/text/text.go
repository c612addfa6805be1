// Package text undoes what editors and shells do to a secret, a token or PEM when
// they save it.
package text

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	byteOrderMark  = '\ufeff'
	zeroWidthSpace = '\u200b'
	endOfFileMark  = '\x1a' // Ctrl-Z, which the copy command of Windows appends
)

// Clean returns the lines of data in UTF-8, with "\n" between them. It drops empty
// lines, and the white space and byte-order marks around each line: files that were
// joined have a mark in the middle. Bytes in an unknown encoding are kept.
//
// Nodes derive keys from the result, so it is part of the wire format.
func Clean(data []byte) []byte {
	for _, e := range wideEncodings {
		if decoded, ok := e.decode(data); ok {
			data = decoded
			break
		}
	}
	var lines [][]byte
	for line := range bytes.FieldsFuncSeq(data, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if line = bytes.TrimFunc(line, invisible); len(line) > 0 {
			lines = append(lines, line)
		}
	}
	return bytes.Join(lines, []byte("\n"))
}

func invisible(r rune) bool {
	return unicode.IsSpace(r) || r == byteOrderMark || r == zeroWidthSpace || r == endOfFileMark
}

// wideEncoding is UTF-16 or UTF-32.
type wideEncoding struct {
	width int
	order binary.ByteOrder
}

// UTF-32 goes first, as its little-endian mark begins with that of UTF-16.
var wideEncodings = []wideEncoding{{4, binary.LittleEndian}, {4, binary.BigEndian}, {2, binary.LittleEndian}, {2, binary.BigEndian}}

// decode reports whether data is valid in e, and either has e's byte-order mark or is
// all ASCII. It allows for the zeros that remain of a last character when a caller
// has trimmed white space byte by byte.
func (e wideEncoding) decode(data []byte) (decoded []byte, ok bool) {
	whole := len(data) - len(data)%e.width
	if whole == 0 || len(bytes.Trim(data[whole:], "\x00")) > 0 {
		return nil, false
	}
	var runes []rune
	if e.width == 4 {
		for unit := range slices.Chunk(data[:whole], 4) {
			runes = append(runes, rune(e.order.Uint32(unit)))
		}
	} else {
		var units []uint16
		for unit := range slices.Chunk(data[:whole], 2) {
			units = append(units, e.order.Uint16(unit))
		}
		runes = utf16.Decode(units)
	}
	marked := runes[0] == byteOrderMark
	foreign := func(r rune) bool {
		return r == 0 || r == utf8.RuneError || !utf8.ValidRune(r) || !marked && r > unicode.MaxASCII
	}
	return []byte(string(runes)), !slices.ContainsFunc(runes, foreign)
}
