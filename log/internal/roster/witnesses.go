package roster

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heardof/heardof/log/internal/members"
)

// Unseatable returns why this replica, if it is a Candidate, cannot be given its vote, or nil.
// The cluster had room for it when it was admitted, but may have changed since.
func (r *Roster) Unseatable(witness bool) error {
	latest, place := r.identity.Latest(), members.Place{Member: r.peers.Self(), Role: members.Voter}
	if !slices.Contains(latest.Places, members.Place{Member: place.Member, Role: members.Candidate}) {
		return nil
	}
	if witness {
		place.Role = members.Witness
	}
	if err := r.Runnable(members.With(latest, place)); err != nil {
		return fmt.Errorf("this node has joined, but cannot be given a vote: %w; change the other members or the algorithm, or remove this node", err)
	}
	return nil
}

// stateObjection returns why the next epoch would lack a state where it needs one, or nil.
func (r *Roster) stateObjection(next *members.Epoch) error {
	now, held := r.peers.Epoch(), false
	for _, place := range next.Configuration.Places {
		b, linked := r.peers.BeatOf(place.Member)
		if full := place.Role == members.Voter || place.Role == members.NonVoter; full && b.NoFSM && now.PlaceOf(place.Member.ID) != place {
			return fmt.Errorf("%q runs without an FSM, so it can only be a witness; restart it with one first", place.Member.ID)
		}
		// A newcomer is judged before it has been heard, and gets its vote only once it has caught up.
		newcomer := !members.Has(now.Configuration, place.Member)
		held = held || (place.Role == members.Voter && (newcomer || (linked && !b.Idle && !b.NoFSM)))
	}
	if !held && now.Witnesses|next.Witnesses != 0 {
		return errors.New("it would leave no full voter that this node reaches and that is up to date")
	}
	return nil
}
