package rsm

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/storage"
)

// Recovery says what [Recover] found.
type Recovery struct {
	// ID is the survivor's, and Members are those of its cluster as it last knew them.
	ID      string
	Members []string
	// Confirmed is the index of the last command that it knew to be decided.
	// The commands after that, up to Index, are ones that it had voted for.
	Confirmed, Index uint64
	// Phase rises with each election that it took part in since the last change
	// of members or algorithm. Votes of a later phase overrule earlier ones.
	Phase uint64
}

// String says what the backup holds and what may be lost.
func (r Recovery) String() string {
	s := fmt.Sprintf("node %q knew the commands up to index %d to be decided", r.ID, r.Confirmed)
	if r.Index > r.Confirmed {
		s += fmt.Sprintf(", and had voted, up to phase %d, for those up to %d, which are included though they may never have been acknowledged", r.Phase, r.Index)
	}
	if len(r.Members) > 1 {
		s += fmt.Sprintf("; any command after index %d that the other members acknowledged without it is lost", r.Confirmed)
	}
	return s
}

// Recover is for a cluster that has lost its quorum for good. It writes to w a
// backup of all that a stopped survivor's directory holds, for [RestoreBackup] to
// found a new cluster from. It does not change the directory.
//
// Acknowledged commands that never reached this survivor are lost, so give several
// survivors to [RecoverBest]. Only that can use the directory of a witness. Never
// start the old cluster again once the new one serves.
//
// Recover applies the commands to fsm, so each call needs a new FSM in its initial
// state, even after a call that failed. Pass the cluster's algorithm if that is your own.
func Recover(dir string, fsm FSM, w io.Writer, own ...rounds.Algorithm) (r Recovery, err error) {
	defer func() { err = describe(err, "recover from %s", dir) }()
	store, err := storage.OpenReadOnly(dir)
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	return recoverStore(store, fsm, backupTo(w), Config{CustomAlgorithms: own}.withDefaults())
}

func recoverStore(store storage.Store, fsm FSM, into envelope, cfg Config) (r Recovery, err error) {
	machine, err := newApplier(fsm)
	if err != nil {
		return r, err
	}
	if machine.Ahead() {
		return r, errors.New("the FSM is not in its initial state")
	}
	if r, err = salvage(store, machine, cfg); err != nil {
		return r, err
	}
	return r, guard(func() string { return "in a snapshot" }, func() error {
		image, err := machine.Image()
		if err != nil {
			return err
		}
		return into(image.Write)
	})
}

var errNeverFormed = errors.New("it has never belonged to a cluster")

func salvage(store storage.Store, machine *applier, cfg Config) (Recovery, error) {
	stored, err := store.Load()
	switch {
	case err != nil:
	case !stored.Identity.Formed:
		err = errNeverFormed
	case stored.Snapshot.Checkpoint:
		err = errWitnessDirectory
	case stored.Snapshot.Slot != 0:
		err = storage.VerifySnapshot(store, stored.Snapshot)
	}
	if err != nil {
		return Recovery{}, err
	}
	apply := func(c log.Commit) error { return machine.replay(context.Background(), store, c) }
	keepFormerState(&stored)
	replica, err := lastReplica(stored, store, cfg, apply)
	if err != nil {
		return Recovery{}, err
	}
	st := replica.Status()
	if st.Stateless {
		return Recovery{}, errWitnessDirectory
	}
	if st.Mending {
		return Recovery{}, unusableSlot(store, st.Decided+1)
	}
	r := Recovery{ID: st.Self.ID, Confirmed: st.Index, Phase: st.Phase}
	for _, p := range st.Configuration.Places {
		r.Members = append(r.Members, p.Member.ID)
	}
	for _, c := range replica.Salvage() {
		if err := apply(c); err != nil {
			return r, err
		}
	}
	r.Index = machine.Index()
	return r, nil
}

// lastReplica replays a store for a replica that will never run, so it may be one that was removed or has diverged.
func lastReplica(stored log.Stored, store storage.Store, cfg Config, apply func(log.Commit) error) (*log.Replica, error) {
	stored.Identity.Removed, stored.Identity.Fate, stored.Identity.Divergence = false, 0, ""
	stored.Votes = intactVotes(&stored)
	return log.New(log.Config{ID: stored.Identity.Self.ID, Resolve: cfg.resolve}, stored, store.Decisions, apply)
}

// intactVotes leaves out the votes in slots with a batch that misses its digest. A replica would
// refuse to start on them, while the decisions and the earlier votes are still worth having.
func intactVotes(stored *log.Stored) []log.Vote {
	return slices.DeleteFunc(slices.Clone(stored.Votes), func(v log.Vote) bool {
		return slices.ContainsFunc(stored.Batches, func(b log.Batch) bool { return b.Slot == v.Slot && sha256.Sum256(b.Data) != b.Value })
	})
}
