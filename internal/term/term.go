// Package term numbers the terms that fence commands. Every replica judges by these rules,
// so they are part of the protocol.
//
// A term is a count of the terms so far, followed by a tag of 20 bits from the cluster's ID.
// So terms rise within a cluster, and one from another cluster is told apart, but for one
// pair of clusters in a million.
package term

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	tagBits = 20
	tagMask = 1<<tagBits - 1
)

// ErrFenced means that a later term has begun.
var ErrFenced = errors.New("a later term has begun")

// Tag returns the tag of a cluster's terms.
func Tag(cluster [16]byte) uint32 { return binary.BigEndian.Uint32(cluster[:]) & tagMask }

// Next returns the term after last, which is zero before the first.
func Next(last uint64, tag uint32) uint64 { return (last>>tagBits+1)<<tagBits | uint64(tag&tagMask) }

// Foreign returns an error unless a command's term is zero, which is none, or has the tag.
func Foreign(given uint64, tag uint32) error {
	if given == 0 || (given&tagMask == uint64(tag) && given > tagMask) {
		return nil
	}
	return fmt.Errorf("term %d is from another cluster, or not from Lead", given)
}

// Judge returns why a command with the given term may not be applied in the current one, or nil.
func Judge(given, current uint64) error {
	switch {
	case given == 0 || given == current:
		return nil
	case given > current:
		return fmt.Errorf("term %d has not begun in this cluster", given)
	}
	if err := Foreign(given, uint32(current&tagMask)); err != nil {
		return err
	}
	return fmt.Errorf("%w: the command has term %d, and the cluster is in %d", ErrFenced, given, current)
}
