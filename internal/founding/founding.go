// Package founding derives a cluster's ID from what its founders have agreed on. Every
// replica must come to the same ID, so this is part of the protocol.
package founding

import (
	"crypto/sha256"

	"github.com/heardof/heardof/internal/codec"
)

// ID takes the fields of a log.Founding. It returns zero if there are no founders.
func ID[Member any, Set ~uint64](founders []Member, algorithm string, seed [32]byte, witnesses Set) (id [16]byte) {
	if len(founders) == 0 {
		return id
	}
	var encoded []byte
	if witnesses == 0 { // earlier releases must come to the same ID
		encoded = codec.Append(nil, &struct {
			Founders  []Member
			Algorithm string
			Seed      [32]byte
		}{founders, algorithm, seed})
	} else {
		encoded = codec.Append(nil, &struct {
			Founders  []Member
			Algorithm string
			Seed      [32]byte
			Witnesses Set
		}{founders, algorithm, seed, witnesses})
	}
	sum := sha256.Sum256(encoded)
	return [16]byte(sum[:len(id)])
}
