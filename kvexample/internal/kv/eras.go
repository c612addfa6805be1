package kv

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

// erasKey holds the Eras. No client can name the empty key, and List skips it.
// It is an ordinary entry, so releases that know nothing of eras apply and store it alike.
const erasKey = ""

// Eras turn the index of a write into its tag, the number in its ETag. A cluster
// that is restored from a backup uses again the indexes of the writes that the
// backup lacks, while clients may still hold those writes' tags. So each restore
// begins an era with higher tags. Until the first, a tag is the index.
type Eras struct {
	list    []era // the offsets rise
	written uint64
}

// era adds Offset to the indexes above After, unless a later era covers them.
type era struct {
	Cluster string `codec:"cluster"`
	After   uint64 `codec:"after"`
	Offset  uint64 `codec:"offset"`
}

// decodedEras is what the entry of erasKey holds, or why that cannot be read.
type decodedEras struct {
	eras Eras
	err  error
}

func decodeEras(stored Entry) *decodedEras {
	d := &decodedEras{eras: Eras{written: stored.Index}}
	if _, err := decode(bytes.NewReader(stored.Value), &d.eras.list); err != nil {
		d.err = fmt.Errorf("read the eras of the ETags: %w", err)
	}
	return d
}

// Eras may be called at any time, also outside the node's Read.
func (f *FSM) Eras() (Eras, error) {
	if d := f.eras.Load(); d != nil {
		return d.eras, d.err
	}
	return Eras{}, nil
}

// Tag returns the tag of the write at an index.
func (e Eras) Tag(index uint64) uint64 {
	for _, era := range slices.Backward(e.list) {
		if index > era.After {
			return index + era.Offset
		}
	}
	return index
}

// Index undoes Tag. It fails for the tag of a write that a restore has lost.
func (e Eras) Index(tag uint64) (index uint64, ok bool) {
	for _, era := range e.list {
		if tag > era.Offset && e.Tag(tag-era.Offset) == tag {
			return tag - era.Offset, true
		}
	}
	return tag, e.Tag(tag) == tag
}

// BegunBy reports whether the cluster with this ID began the latest era.
func (e Eras) BegunBy(cluster string) bool {
	return len(e.list) > 0 && e.list[len(e.list)-1].Cluster == cluster
}

// Begin returns the command by which a cluster begins an era after an index.
// The command is refused if the eras have changed meanwhile.
//
// The offset is the time in microseconds. A cluster applies less than one command
// in each, so the new tags are above all that a lost cluster gave out, even one
// that was restored from the same backup.
func (e Eras) Begin(cluster string, after uint64, now time.Time) Command {
	next := era{Cluster: cluster, After: after, Offset: uint64(max(now.UnixMicro(), 1))}
	cmd := Command{Op: Put, Key: erasKey, IfNoneMatch: &Match{Any: true}}
	if len(e.list) > 0 {
		last := e.list[len(e.list)-1]
		if next.Offset <= last.Offset { // the clock has gone back
			next.Offset += last.Offset
		}
		cmd.IfMatch, cmd.IfNoneMatch = &Match{Indexes: []uint64{e.written}}, nil
	}
	cmd.Value = encode(append(slices.Clip(e.list), next), nil)
	return cmd
}
