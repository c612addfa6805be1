package witness

import (
	"errors"
	"fmt"

	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/rounds"
)

// ErrStateless is why a replica without a state does nothing that needs one.
var ErrStateless = errors.New("this node is a witness, and holds no state")

// Misplaced returns an error if the replica has no state machine, and the place of a member that needs one.
func (w *Witness) Misplaced() error {
	if role := w.role(); !w.cfg.NoFSM || (role != members.Voter && role != members.NonVoter) {
		return nil
	}
	return fmt.Errorf("node %q has no FSM, but its cluster has it as a full member; start it with an FSM, or first make it a witness", w.peers.Self().ID)
}

// Stranded reports whether the replica is a full voter that lacks log which a witness has dropped.
func (w *Witness) Stranded() bool {
	dropped := func(p *peers.Peer) bool {
		return p.Beat().Stateless && p.Beat().Compacted > w.log.Decided() && p.Alive()
	}
	return w.peers.Any(dropped) && w.peers.Epoch().Seated && !w.Wanted()
}

// Indispensable returns the ID of the only full voter that has stored some log which a witness
// has dropped. It is empty if no witness has dropped any that a full voter lacks, or several have it.
func (w *Witness) Indispensable() string {
	e, stranded := w.peers.Epoch(), w.stranded()
	for _, p := range w.peers.All() {
		if p.Alive() && p.Level() {
			stranded |= p.Beat().Stranded
		}
	}
	if rest := rounds.Everyone(len(e.Voters)) &^ e.Witnesses &^ stranded; stranded != 0 && rest.Len() == 1 {
		return e.IDs(rest)[0]
	}
	return ""
}

// Obstacle says why the replica waits for a member with a state, or returns nil. A replica without a
// vote says so too, or one with a damaged store would give that up for a quorum that cannot serve.
func (w *Witness) Obstacle() error {
	if err := w.Misplaced(); err != nil {
		return err
	}
	var held, dropped uint64
	var witness string
	var behind, away []string
	for _, place := range w.identity.Latest().Places {
		switch b, linked := w.peers.BeatOf(place.Member); {
		case !linked && place.Role == members.Voter:
			away = append(away, place.Member.ID)
		case !linked:
		case !b.Stateless:
			if held = max(held, b.Decided); place.Role == members.Voter {
				behind = append(behind, place.Member.ID)
			}
		case b.Compacted > dropped:
			dropped, witness = b.Compacted, place.Member.ID
		}
	}
	if dropped <= held || len(behind) == 0 || len(away) == 0 {
		return nil
	}
	return fmt.Errorf("the witness %q no longer has the writes that %q missed, so the cluster waits for %q; start or reconnect those, "+
		"or if they are lost for good, recover from a full member's directory, which lacks the later writes", witness, behind, away)
}

// Prepared reports whether the replica has a state, unless it is to have none.
func (w *Witness) Prepared() bool {
	invited := w.invitations.Role()
	return !w.Stateless() || (w.Wanted() && invited != members.Voter && invited != members.NonVoter)
}

// Placed reports whether the replica does what its role promises: as a full member it has a
// state, and as a witness it lets the cluster lose any full voter.
func (w *Witness) Placed() bool {
	if w.role() == members.Witness {
		return w.stranded() == 0 || w.Indispensable() == ""
	}
	return !w.Stateless()
}
