package wire

import "github.com/heardof/heardof/log/internal/members"

// The algorithms can bear α corrupt messages, but the log around them cannot: one
// wrong bit in a Life, a Beat or a Roster could have a healthy member refused or
// removed. So a message carries a hash of those parts, from its author to its
// final receiver, and one that fails it counts as lost.
//
// The seal leaves out Body, Value and Data, which digests and α cover, and To
// and Detour, which relays change. Releases check each other's seals, so the
// fields that it covers are fixed. Those of protocol version 2 have a second seal, and
// a later version needs one of its own.
type sealer uint64

// words adds numbers to the hash. A change to any single one changes the hash.
func (s *sealer) words(words ...uint64) {
	h := uint64(*s)
	for _, w := range words {
		h = (h ^ w) * 0x9e3779b97f4a7c15
		h ^= h >> 32
	}
	*s = sealer(h)
}

func (s *sealer) flags(flags ...bool) {
	var word uint64
	for i, set := range flags {
		if set {
			word |= 1 << i
		}
	}
	s.words(word)
}

func (s *sealer) text(texts ...string) {
	for _, text := range texts {
		s.words(uint64(len(text)))
		for i := range len(text) {
			s.words(uint64(text[i]))
		}
	}
}

func (s *sealer) member(m members.Member) {
	s.text(m.ID)
	s.words(uint64(m.Incarnation))
}

// HashIDs returns the hash of a list of IDs that a [Claim] has for its Founders.
func HashIDs(ids ...string) uint64 {
	s := sealer(1)
	s.text(ids...)
	return uint64(s)
}

// Scramble spreads the bits of a number over a whole word.
func Scramble(word uint64) uint64 {
	s := sealer(0)
	s.words(word)
	return uint64(s)
}

// Seal returns the seal of a message by the given author. It is never zero, which
// stands for a message of an earlier release.
func Seal(m *Message, author members.Incarnation) uint64 {
	s, l := sealer(1), &m.Life
	s.words(uint64(author), uint64(m.Kind), l.Session, l.Nonce, l.Began, l.Writes, l.Voted,
		m.Epoch, m.Slot, m.Round, m.Phase, m.Decided, m.Session, m.Ticket)
	if b := m.Beat; b != nil {
		s.flags(b.You, b.Led, b.Unfit, b.Mending, b.Lacks, b.Idle)
		s.words(b.Phase, uint64(b.Hears), uint64(b.Links), b.Wanted, b.Decided, b.Stable, b.Retired, b.Applied, b.Compacted,
			b.Fetching, b.Audit.Basis, b.Audit.Index, b.Audit.Sum, b.Lineage, b.Confirmed.After, b.Confirmed.UpTo, b.Version)
	}
	if h := m.Hello; h != nil {
		s.hello(h)
	}
	if r := m.Roster; r != nil {
		s.roster(r)
	}
	if a := m.Application; a != nil {
		s.words(a.Known, uint64(a.Role), a.Waited)
	}
	if o := m.Snapshot; o != nil {
		s.words(o.Slot, uint64(o.Size))
		s.text(string(o.Ledger), string(o.Sum[:]))
	}
	if p := m.Past; p != nil {
		s.flags(true, p.Whole)
		for _, start := range p.Starts {
			s.words(start.Session, start.Nonce, start.Writes)
		}
		s.words(p.Recent...)
	}
	for _, h := range m.Reaches {
		s.words(h.To, h.Via, uint64(h.Length), h.Session)
	}
	return max(uint64(s), 1)
}

// SecondSeal returns the seal of the fields that protocol version 2 has added. It is never zero.
func SecondSeal(m *Message) uint32 {
	s := sealer(2)
	s.words(m.Seal, uint64(m.Protocol))
	s.invitation(m.Invitation)
	if r := m.Roster; r != nil {
		s.words(r.MetaSession)
		s.text(r.Meta)
		s.metadata(r.Addresses)
	}
	s.witnesses(m)
	return max(uint32(s), 1)
}

func (s *sealer) metadata(all []Address) {
	for _, a := range all {
		s.words(a.MetaSession)
		s.text(a.Meta)
	}
}

// Sealed reports whether m matches those of its seals that its author's release makes.
func Sealed(m *Message, author members.Incarnation) bool {
	first := m.Seal == 0 || m.Seal == Seal(m, author)
	return first && ((m.Protocol == 0 && m.SecondSeal == 0) || m.SecondSeal == SecondSeal(m))
}

func (s *sealer) hello(h *Hello) {
	s.text(h.Founders...)
	s.text(h.Algorithm, string(h.Seed[:]), string(h.Pledge[:]))
	s.flags(h.Seeking)
	for _, i := range h.Incarnations {
		s.words(uint64(i))
	}
}

func (s *sealer) roster(r *Roster) {
	for _, m := range r.Founding.Founders {
		s.member(m)
	}
	s.text(r.Founding.Algorithm, string(r.Founding.Seed[:]), r.Latest.Algorithm)
	s.words(r.Latest.Epoch, r.Latest.From)
	for _, p := range r.Latest.Places {
		s.member(p.Member)
		s.words(uint64(p.Role))
	}
	s.addresses(r.Addresses)
	s.text(r.Algorithms...)
	s.flags(r.Dismissed)
}

func (s *sealer) witnesses(m *Message) {
	if b := m.Beat; b != nil {
		s.flags(b.Stateless, b.Witness, b.NoFSM)
		s.words(uint64(b.Stranded))
	}
	if h := m.Hello; h != nil {
		s.words(uint64(h.Role))
	}
	if r := m.Roster; r != nil {
		s.words(uint64(r.Founding.Witnesses))
	}
	if o := m.Snapshot; o != nil {
		s.flags(o.Checkpoint)
		s.words(o.Common)
	}
}
