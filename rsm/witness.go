package rsm

import (
	"errors"
	"slices"

	"github.com/heardof/heardof/log"
)

// noteStateless has the calls that need the state fail at once while the node is a witness.
func (l *loop) noteStateless(is bool) {
	if l.problems.stateless = nil; is {
		l.problems.stateless = ErrWitness
	}
	if l.machine.stateless.Swap(is) == is {
		return
	}
	if is {
		l.cfg.Logger.Info("this node is a witness: it votes, and holds no state")
	} else {
		l.cfg.Logger.Info("this node is a witness no more, and has its state")
	}
}

func (r *reporter) reportIndispensable(was, is string) {
	switch {
	case is == was:
	case is != "":
		r.cfg.Logger.Warn("the cluster cannot lose this member, as a witness has dropped writes that no other full voter has; "+
			"start or replace the full voter that is away", "member", is)
	default:
		r.cfg.Logger.Info("the cluster is no longer known to depend on one member", "was", was)
	}
}

var errWitnessDirectory = errors.New("it is a witness's directory, which holds no state; use that of a full member")

// keepFormerState lets a replica replay the directory of a member that has been made a witness,
// as long as that still has its snapshot. It keeps that until another member has the state.
func keepFormerState(stored *log.Stored) {
	if s := stored.Snapshot; s.Slot != 0 && !s.Checkpoint {
		asFullMember(&stored.Identity)
	}
}

// asFullMember keeps a replica from withholding the commands that it replays.
func asFullMember(id *log.Identity) {
	places := slices.Clone(id.Latest.Places)
	for i := range places {
		if p := &places[i]; p.Member.ID == id.Self.ID && p.Role == log.Witness {
			p.Role = log.Voter
		}
	}
	id.Latest.Places = places
}
