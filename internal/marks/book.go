package marks

import (
	"container/list"
	"iter"
	"maps"
	"slices"

	"github.com/heardof/heardof/log"
)

// A Book keeps the latest marks, up to these limits.
const (
	MaxMarks = 1 << 16
	MaxBytes = 32 << 20
)

// Book is the marks of one host. The zero Book is empty.
type Book struct {
	order  list.List // of *Mark, oldest first
	byKey  map[Key]*list.Element
	byName map[string][]*Mark // oldest first
	bytes  int
	serial uint64
}

// size is more than the mark takes in a store.
func (m *Mark) size() int {
	size := 256 + 2*(len(m.Key.Name)+len(m.Key.Founder.ID))
	for _, id := range m.Members {
		size += 2 * (len(id) + 2)
	}
	return size
}

// Stamp readies a mark to be stored and then added. It reports false if the Book says as much already.
func (b *Book) Stamp(m Mark) (_ Mark, news bool) {
	if old := b.Find(m.Key); old != nil {
		if !m.Held && !old.Left {
			return *old, false
		}
		m.Left, m.Held = m.Left && old.Left, m.Held || old.Held // a deletion is final
	}
	b.serial++
	m.Serial = b.serial
	return m, true
}

// Add takes in a mark that is stored, and returns those that the store is to drop for it.
// Marks that are read from a store must come in the order of their serials.
func (b *Book) Add(m Mark) (dropped []Key) {
	if b.byKey == nil {
		b.byKey, b.byName = map[Key]*list.Element{}, map[string][]*Mark{}
	}
	b.remove(m.Key)
	b.byKey[m.Key], b.byName[m.Key.Name] = b.order.PushBack(&m), append(b.byName[m.Key.Name], &m)
	b.bytes, b.serial = b.bytes+m.size(), max(b.serial, m.Serial)
	for b.order.Len() > MaxMarks || b.bytes > MaxBytes {
		oldest := b.order.Front().Value.(*Mark).Key
		b.remove(oldest)
		dropped = append(dropped, oldest)
	}
	return dropped
}

func (b *Book) remove(k Key) {
	m := b.Find(k)
	if m == nil {
		return
	}
	b.order.Remove(b.byKey[k])
	delete(b.byKey, k)
	b.bytes -= m.size()
	if b.byName[k.Name] = slices.DeleteFunc(b.byName[k.Name], func(o *Mark) bool { return o == m }); len(b.byName[k.Name]) == 0 {
		delete(b.byName, k.Name)
	}
}

// Len returns the number of marks.
func (b *Book) Len() int { return b.order.Len() }

// Names yields the names that have a mark.
func (b *Book) Names() iter.Seq[string] { return maps.Keys(b.byName) }

// Find returns nil if there is no such mark. No mark that a Book returns is ever changed.
func (b *Book) Find(k Key) *Mark {
	if e := b.byKey[k]; e != nil {
		return e.Value.(*Mark)
	}
	return nil
}

// Deleted returns the marks of the deleted groups of a name.
func (b *Book) Deleted(name string) []*Mark {
	return slices.DeleteFunc(slices.Clone(b.byName[name]), func(m *Mark) bool { return m.Left })
}

// Last returns the mark of the last group that the host has held under a name, or nil.
func (b *Book) Last(name string) *Mark {
	for _, m := range slices.Backward(b.byName[name]) {
		if m.Held {
			return m
		}
	}
	return nil
}

// Bars returns the mark of the deleted group that a message comes from, or nil.
func (b *Book) Bars(name string, from log.Claim) *Mark {
	k := Key{Name: name, Cluster: from.Cluster}
	if from.Cluster.IsZero() {
		k.Founder = from.Member
	}
	if m := b.Find(k); m != nil && !m.Left {
		return m
	}
	return nil
}

// Concerns reports whether a host that has no data of a deleted group is to keep its mark. A
// member that was wiped must, or a peer that still holds the group could draw it back in.
func (b *Book) Concerns(m *Mark, host string) bool {
	return slices.Contains(m.Members, host) || b.Find(m.Key) != nil
}

// Welcomes reports whether to heed a host that expects this one in a group. One that goes by an
// epoch from before this host's removal is behind, unless it is inviting this host back.
func (b *Book) Welcomes(expected *Mark, invited bool) bool {
	m := b.Find(expected.Key)
	return m == nil || (m.Left && (invited || expected.Epoch > m.Epoch))
}
