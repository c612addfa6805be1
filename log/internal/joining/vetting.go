package joining

import (
	"errors"
	"slices"
	"strings"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/timing"
)

const (
	// verdictTicks is how long the runtime's answer counts. Then it is asked again.
	verdictTicks = 2 * timing.SuspectTicks
	// maxReason is how many bytes of a reason reach the joiner.
	maxReason = 1024
)

// vetting has the runtime judge each new ID before the coordinator admits it.
type vetting struct {
	out   *effect.Queue // nil if the runtime does not want to be asked
	cases []vetted      // at most one for each ID
}

type vetted struct {
	members.Place
	asked, answered bool
	refusal         string
	at              uint64 // when it first applied, or was answered
}

// Vet has each new ID put to the runtime through out, and admitted only after [Admissions.Vetted].
func (as *Admissions) Vet(out *effect.Queue) { as.vetting.out = out }

// Vetted takes the runtime's answer for an applicant.
func (as *Admissions) Vetted(m members.Member, refusal error) {
	for i := range as.vetting.cases {
		if c := &as.vetting.cases[i]; c.Member == m && c.asked && !c.answered {
			if c.answered, c.at = true, as.peers.Now(); refusal != nil {
				reason := "the application refuses: " + refusal.Error()
				c.refusal = strings.ToValidUTF8(reason[:min(len(reason), maxReason)], "")
			}
		}
	}
}

// allowed reports whether the runtime lets a new ID have a place, or else why not. With
// neither, the answer is yet to come.
func (as *Admissions) allowed(p members.Place) (bool, error) {
	v, now := &as.vetting, as.peers.Now()
	if v.out == nil {
		return true, nil
	}
	i := slices.IndexFunc(v.cases, func(c vetted) bool { return c.Member.ID == p.Member.ID })
	if i < 0 && len(v.cases) < members.MaxMembers {
		i, v.cases = len(v.cases), append(v.cases, vetted{Place: p, at: now})
	}
	if i < 0 || v.cases[i].Place != p {
		return false, nil
	}
	// An application that another member has passed on can come before the joiner has dialled in.
	switch c, addr := &v.cases[i], as.peers.AddrOf(p.Member); {
	case c.refusal != "":
		return false, errors.New(c.refusal)
	case !c.asked && (addr != "" || now-c.at >= timing.SuspectTicks):
		c.asked = true
		v.out.Joiners = append(v.out.Joiners, effect.Joiner{Place: p, Addr: addr})
	}
	return v.cases[i].answered, nil
}

// expire keeps the cases that await an answer, so that a runtime which gives none is not asked without end.
func (v *vetting) expire(now uint64) {
	v.cases = slices.DeleteFunc(v.cases, func(c vetted) bool { return c.asked == c.answered && now-c.at > verdictTicks })
}
