package wire

import "github.com/heardof/heardof/log/internal/members"

// Invitation is a change of members that is being prepared.
//
// It is sent by field position: only add fields, at the end.
type Invitation struct {
	// Places are those that the cluster is to have. A newcomer that has not
	// answered yet has no incarnation.
	Places []members.Place
	// Addresses are the newcomers'.
	Addresses []Address
}

func (s *sealer) invitation(i *Invitation) {
	if i == nil {
		return
	}
	s.words(uint64(len(i.Places)), uint64(len(i.Addresses)))
	for _, p := range i.Places {
		s.member(p.Member)
		s.words(uint64(p.Role))
	}
	s.addresses(i.Addresses)
	s.metadata(i.Addresses)
}

func (s *sealer) addresses(all []Address) {
	for _, a := range all {
		s.member(a.Member)
		s.text(a.Addr)
		s.flags(a.Heard)
	}
}
