// Package pages checks the structure of a bbolt file without bbolt.
//
// bbolt trusts every page but its two meta pages, and while it opens a file it
// walks them in a goroutine of its own, where a panic ends the process. A file
// that passes Check is safe to hand to it.
package pages

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
)

// Size is the page size of the files that Check reads.
const Size = 4096

// ErrBroken means that the file is not a sound tree of pages.
var ErrBroken = errors.New("the tree of pages is broken")

// Version 2 of bbolt's format, which is in the machine's byte order.
const (
	magic   = 0xED0CDAED
	version = 2

	headerSize  = 16 // id 8, flags 2, count 2, overflow 4
	elementSize = 16 // in a branch: position 4, key size 4, page 8; in a leaf: flags, position, key size, value size, 4 each
	bucketSize  = 16 // root page 8, sequence 8; if the root is 0, a leaf follows
	metaSize    = 64

	branchPage    = 1
	leafPage      = 2
	bucketElement = 1

	maxKeySize = 32768
	maxDepth   = 64
)

var order = binary.NativeEndian

// Check walks the tree that bbolt would open: that of the newest intact meta page.
// It leaves the pages in use in the kernel's cache, having read them in large pieces.
func Check(file io.ReaderAt, size int64) error {
	if size < 2*Size {
		return fmt.Errorf("%w: the file has only %d bytes", ErrBroken, size)
	}
	metas := make([]byte, 2*Size)
	if _, err := file.ReadAt(metas, 0); err != nil {
		return err
	}
	var newest []byte
	for _, m := range [][]byte{metas[headerSize:][:metaSize], metas[Size+headerSize:][:metaSize]} {
		if intact(m) && (newest == nil || order.Uint64(m[48:]) > order.Uint64(newest[48:])) {
			newest = m
		}
	}
	if newest == nil {
		return fmt.Errorf("%w: neither meta page is intact", ErrBroken)
	}
	pageSize, root, count := order.Uint32(newest[8:]), order.Uint64(newest[16:]), order.Uint64(newest[40:])
	if pageSize != Size || count > uint64(size/Size) {
		return fmt.Errorf("%w: the file has %d bytes, and should have %d pages of %d", ErrBroken, size, count, pageSize)
	}
	w := walker{file: file, seen: make([]bool, count), fetched: make([]bool, count/piecePages+1), piece: make([]byte, min(count, piecePages)*Size)}
	return w.page(root, nil, nil, 0)
}

func intact(meta []byte) bool {
	h := fnv.New64a()
	_, _ = h.Write(meta[:56]) // a hash never fails
	return order.Uint32(meta) == magic && order.Uint32(meta[4:]) == version && order.Uint64(meta[56:]) == h.Sum64()
}

// piecePages is how many pages are read ahead together.
const piecePages = 2 << 20 / Size

type walker struct {
	file    io.ReaderAt
	seen    []bool // by page
	fetched []bool // by piece
	piece   []byte
}

// fetch reads the pieces that hold a range of pages, each only once. Otherwise a cold
// start would wait for the disk page by page, both here and in bbolt's memory map.
// Pieces that hold only free pages are never read.
func (w *walker) fetch(first, last uint64) {
	for i := first / piecePages; i <= last/piecePages; i++ {
		if !w.fetched[i] {
			w.fetched[i] = true
			_, _ = w.file.ReadAt(w.piece, int64(i)*piecePages*Size) // an error counts only for the page that has it
		}
	}
}

// node is a page with its overflow, or a leaf inside a bucket's value.
type node struct {
	file        io.ReaderAt
	start, size int64
	prefix      []byte // its first bytes, which are most often all that is needed
	inline      bool
}

func (n node) broken(what string) error {
	return fmt.Errorf("%w: page %d %s", ErrBroken, n.start/Size, what)
}

func (n node) read(offset, size int64) ([]byte, error) {
	switch end := offset + size; {
	case end > n.size:
		return nil, n.broken("reaches beyond its end")
	case end <= int64(len(n.prefix)):
		return n.prefix[offset:end], nil
	}
	data := make([]byte, size)
	_, err := n.file.ReadAt(data, n.start+offset)
	return data, err
}

// page checks a subtree whose keys begin with first and are below limit. Either may be nil.
func (w *walker) page(id uint64, first, limit []byte, depth int) (err error) {
	if id < 2 || id >= uint64(len(w.seen)) || depth > maxDepth {
		return fmt.Errorf("%w: page %d is out of reach", ErrBroken, id)
	}
	w.fetch(id, id)
	n := node{file: w.file, start: int64(id) * Size, size: Size}
	if n.prefix, err = n.read(0, Size); err != nil {
		return err
	}
	last := id + uint64(order.Uint32(n.prefix[12:]))
	if order.Uint64(n.prefix) != id || last >= uint64(len(w.seen)) {
		return n.broken("has a wrong header")
	}
	for i := id; i <= last; i++ {
		if w.seen[i] {
			return n.broken("is used twice")
		}
		w.seen[i] = true
	}
	w.fetch(id, last)
	n.size = int64(last-id+1) * Size
	return w.node(n, first, limit, depth)
}

func (w *walker) node(n node, first, limit []byte, depth int) error {
	branch, elements, err := n.elements()
	if err != nil {
		return err
	}
	// bbolt copies a node's other values whenever it changes one, so none of them
	// could be replaced if one were unreadable.
	for offset := int64(Size); len(elements) > 1 && offset < n.size; offset += Size {
		if _, err := n.read(offset, 1); err != nil {
			return err
		}
	}
	// bbolt finds a node in its parent by the node's first key, so they must be equal.
	if len(elements) == 0 && (branch || first != nil) || first != nil && !bytes.Equal(elements[0].key, first) {
		return n.broken("does not begin where its parent says")
	}
	for i, e := range elements {
		next := limit
		if i+1 < len(elements) {
			next = elements[i+1].key
		}
		switch {
		case next != nil && bytes.Compare(e.key, next) >= 0:
			err = n.broken("has keys out of order")
		case branch:
			err = w.page(e.page, e.key, next, depth+1)
		case e.bucket:
			err = w.bucket(n, e, depth+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) bucket(n node, e element, depth int) error {
	if n.inline || e.valueSize < bucketSize {
		return n.broken("holds a bucket that cannot be one")
	}
	header, err := n.read(e.value, bucketSize)
	if err != nil {
		return err
	}
	if root := order.Uint64(header); root != 0 {
		return w.page(root, nil, nil, depth)
	}
	return w.node(node{file: n.file, start: n.start + e.value + bucketSize, size: e.valueSize - bucketSize, inline: true}, nil, nil, depth)
}

type element struct {
	key              []byte
	page             uint64 // in a branch
	value, valueSize int64  // in a leaf
	bucket           bool
}

func (n node) elements() (branch bool, _ []element, _ error) {
	header, err := n.read(0, headerSize)
	if err != nil {
		return false, nil, err
	}
	flags, count := order.Uint16(header[8:]), int64(order.Uint16(header[10:]))
	if branch = flags == branchPage && !n.inline; !branch && flags != leafPage {
		return false, nil, n.broken("is of the wrong kind")
	}
	table, err := n.read(headerSize, count*elementSize)
	if err != nil {
		return false, nil, err
	}
	// Keys and values follow the table with no gaps.
	elements, next := make([]element, count), headerSize+count*elementSize
	for i := range count {
		e, fields := &elements[i], table[i*elementSize:]
		if branch {
			e.page = order.Uint64(fields[8:])
		} else {
			e.bucket, e.valueSize = order.Uint32(fields)&bucketElement != 0, int64(order.Uint32(fields[12:]))
			fields = fields[4:]
		}
		start, keySize := headerSize+i*elementSize+int64(order.Uint32(fields)), int64(order.Uint32(fields[4:]))
		e.value = start + keySize
		if start != next || keySize == 0 || keySize > maxKeySize || e.value+e.valueSize > n.size {
			return false, nil, n.broken("has a misplaced element")
		}
		if e.key, err = n.read(start, keySize); err != nil {
			return false, nil, err
		}
		next = e.value + e.valueSize
	}
	return branch, elements, nil
}
