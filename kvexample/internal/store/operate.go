package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/rsm"
)

// maxNamed bounds the shards that one error or status names.
const maxNamed = 20

// ShardsError says in which shards an operation has failed. It has succeeded in the others.
type ShardsError struct {
	Failed []int
	Causes []error // of each that has failed
	Count  int     // of all shards
}

func (e *ShardsError) Error() string {
	var causes []string
	shards := map[string][]string{} // by cause
	for i, number := range e.Failed[:min(len(e.Failed), maxNamed)] {
		cause := e.Causes[i].Error()
		if shards[cause] == nil {
			causes = append(causes, cause)
		}
		shards[cause] = append(shards[cause], strconv.Itoa(number))
	}
	text := fmt.Sprintf("it failed in %d of %d shards", len(e.Failed), e.Count)
	if len(e.Failed) < e.Count {
		text += " and is done in the others, so repeat it"
	}
	for _, cause := range causes {
		text += fmt.Sprintf("; shard %s: %s", strings.Join(shards[cause], ", "), cause)
	}
	if more := len(e.Failed) - maxNamed; more > 0 {
		text += fmt.Sprintf("; and %d more", more)
	}
	return text
}

func (e *ShardsError) Unwrap() []error { return e.Causes }

// OnShards calls do with the node of every shard. A failure in one holds up no other, and gives a *ShardsError.
func (s *Store) OnShards(do func(*rsm.Node) error) error {
	return s.onShards(func(shard *Shard) error {
		if err := shard.absence(); err != nil {
			return err
		}
		return do(shard.Node)
	})
}

func (s *Store) onShards(do func(*Shard) error) error {
	shards, err := s.Shards()
	if err != nil {
		return err
	}
	failure := &ShardsError{Count: len(shards)}
	for number, err := range Each(shards, do) {
		if err != nil {
			failure.Failed, failure.Causes = append(failure.Failed, number), append(failure.Causes, err)
		}
	}
	if len(failure.Failed) == 0 {
		return nil
	}
	return failure
}

// SwitchAlgorithm changes the algorithm of every shard, and then that of the roll.
func (s *Store) SwitchAlgorithm(ctx context.Context, name string) error {
	if err := s.OnShards(func(n *rsm.Node) error { return n.SwitchAlgorithm(ctx, name) }); err != nil {
		return err
	}
	return unfinished(s.Roll.SwitchAlgorithm(ctx, name))
}

// ChangeMembers makes the changes in every shard, and then in the roll. So the roll lists a
// node until it has left every shard, and the call can be repeated after any failure.
func (s *Store) ChangeMembers(ctx context.Context, changes ...rsm.MemberChange) error {
	if _, err := s.Shards(); err != nil {
		return err
	}
	if err := s.enrol(ctx, changes); err != nil {
		return err
	}
	roll := s.Roll.Status()
	leaving := slices.ContainsFunc(changes, func(c rsm.MemberChange) bool { return c.ID == roll.ID && c.Role == rsm.Removed })
	err := s.onShards(func(shard *Shard) error {
		if leaving && errors.Is(shard.Err(), rsm.ErrRemoved) {
			return nil
		}
		if err := shard.absence(); err != nil {
			return err
		}
		err := shard.Node.ChangeMembers(ctx, changes...)
		if !errors.Is(err, rsm.ErrRefused) {
			return err
		}
		// A node to be removed may have left this shard long ago, or never have entered it.
		own := shard.Node.Status()
		rest := slices.DeleteFunc(slices.Clone(changes), func(c rsm.MemberChange) bool {
			return c.Role == rsm.Removed && lists(roll, c.ID) && own.Ready && !lists(own, c.ID)
		})
		switch len(rest) {
		case len(changes):
			return err
		case 0:
			return nil
		}
		return shard.Node.ChangeMembers(ctx, rest...)
	})
	if err != nil {
		return err
	}
	return unfinished(s.Roll.ChangeMembers(ctx, changes...))
}

// enrol puts the new nodes on the roll, without a vote, as they open no shard before
// that. It fails if one of the nodes that are to have a role has another number of shards.
func (s *Store) enrol(ctx context.Context, changes []rsm.MemberChange) error {
	roll := s.Roll.Status()
	var added []rsm.MemberChange
	for _, c := range changes {
		if c.Role != rsm.Removed && !lists(roll, c.ID) {
			added = append(added, rsm.MemberChange{ID: c.ID, Addr: c.Addr, Role: rsm.NonVoter})
		}
	}
	if len(added) > 0 {
		if err := s.Roll.ChangeMembers(ctx, added...); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for roll := range s.Roll.Watch(ctx) {
		unheard := false
		for _, m := range roll.Members {
			if !slices.ContainsFunc(changes, func(c rsm.MemberChange) bool { return c.ID == m.ID && c.Role != rsm.Removed }) {
				continue
			}
			if err := s.disagreement(roll.ID, m); err != nil {
				return err
			}
			unheard = unheard || m.Reachable && m.Meta[api.MetaShards] == ""
		}
		if !unheard {
			break
		}
	}
	return nil
}

// ErrUnfinished says that a change has been made in every shard, but not in the roll.
var ErrUnfinished = errors.New("it is done in every shard but not in the roll of members, so repeat it")

func unfinished(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrUnfinished, err)
}

func lists(st rsm.Status, id string) bool {
	return slices.ContainsFunc(st.Members, func(m rsm.Member) bool { return m.ID == id })
}
