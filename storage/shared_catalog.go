package storage

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"sync"
)

// state is what has become of a group. It only ever rises.
type state byte

const (
	unlisted state = iota // the group is open, but nothing of it is stored yet
	current
	aside
	deleted // the database may still have records of it
)

// member is one life of a group, from its first opening to its deletion. The disk
// knows it by a number that is never given out again. Shared.mu guards its fields.
type member struct {
	number owner
	name   string
	state  state
	// serial counts the writes, and held those that the database has. pending are
	// the rest. Readers use a copy of the slice, so it never changes in place.
	serial, held uint64
	pending      []pending
	queued       bool  // it is in Shared.unfolded
	untrimmed    bool  // it is in Shared.untrimmed
	marks        marks // known while the group is open
	damage       error // what a fold has found

	filesMu   sync.Mutex
	fileNames []string // of its snapshots, finished or not
}

// pending is a write that the journal has, and the database has not.
type pending struct {
	entries []byte
	slots   span // covers its batches and decisions
}

// catalog is what a host's store holds apart from its groups' records.
type catalog struct {
	next    owner // the first number that has not been given out
	numbers map[owner]*member
	names   map[string]*member   // the unlisted and the current
	asides  map[string][]*member // oldest first
	dead    []*member            // the deleted

	notes       map[string][]byte
	notesSize   int
	notesComing int // what calls under way may add to notesSize

	// These have changed since the last commit of the database.
	changedMembers []*member
	changedNotes   map[string][]byte
}

func newCatalog() catalog {
	return catalog{
		next: 1, numbers: map[owner]*member{}, names: map[string]*member{}, asides: map[string][]*member{},
		notes: map[string][]byte{}, changedNotes: map[string][]byte{},
	}
}

func (c *catalog) newNumber() owner {
	c.next++
	return c.next - 1
}

// list gives a group a new state, and adds the group if its number is new.
func (c *catalog) list(number owner, st state, name string) *member {
	m := c.numbers[number]
	if m == nil {
		m = &member{number: number, name: name}
		c.numbers[number], c.next = m, max(c.next, number+1)
	}
	if c.names[m.name] == m {
		delete(c.names, m.name)
	}
	if m.state == aside {
		if c.asides[m.name] = slices.DeleteFunc(c.asides[m.name], func(other *member) bool { return other == m }); len(c.asides[m.name]) == 0 {
			delete(c.asides, m.name)
		}
	}
	switch m.state = st; st {
	case unlisted, current:
		c.names[m.name] = m
	case aside:
		c.asides[m.name] = append(c.asides[m.name], m)
		slices.SortFunc(c.asides[m.name], byNumber)
	case deleted:
		c.dead, m.pending = append(c.dead, m), nil
	}
	return m
}

func byNumber(a, b *member) int { return cmp.Compare(a.number, b.number) }

func (c *catalog) setNote(n Note) {
	c.notesSize += n.size() - Note{n.Key, c.notes[n.Key]}.size()
	if c.notes[n.Key] = n.Value; n.Value == nil {
		delete(c.notes, n.Key)
	}
}

// apply takes in a durable piece other than a write.
func (c *catalog) apply(kind pieceKind, body []byte) error {
	var n Note
	switch {
	case kind == listingPiece && len(body) >= 9:
		number, st := owner(binary.BigEndian.Uint64(body)), state(body[8])
		if m := c.numbers[number]; st == unlisted || st > deleted || m != nil && st <= m.state {
			return errMalformedPiece
		}
		c.changedMembers = append(c.changedMembers, c.list(number, st, string(body[9:])))
		return nil
	case kind == notePiece && len(body) >= 2 && len(body)-2 >= int(binary.BigEndian.Uint16(body)):
		end := 2 + int(binary.BigEndian.Uint16(body))
		n = Note{string(body[2:end]), bytes.Clone(body[end:])}
	case kind == erasePiece:
		n = Note{Key: string(body)}
	default:
		return errMalformedPiece
	}
	c.setNote(n)
	c.changedNotes[n.Key] = n.Value
	return nil
}
