package rsm

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/storage"
)

// RecoverBest is [Recover] for the directories of all stopped survivors, witnesses and old copies
// included. It compares them, and writes one backup from the best of each: the newest intact
// snapshot, every decided slot after it that any of them has, and then the votes that go furthest.
// Where votes differ, it takes those of the survivor with the later Phase. It changes no directory.
//
// The account says, in lines for an operator, what it took from where and what it left out. The
// Recovery has the ID of the survivor whose votes it took, and counts as Confirmed what any of
// them knew to be decided.
//
// It leaves out a directory that is too damaged to read, or has never had a cluster. It fails on one that
// is missing or in use, on directories of different clusters, and on two that decided a slot differently.
func RecoverBest(dirs []string, fsm FSM, w io.Writer, own ...rounds.Algorithm) (r Recovery, account string, err error) {
	defer func() { err = describe(err, "recover from %s", strings.Join(dirs, ", ")) }()
	p := &pool{cfg: Config{CustomAlgorithms: own}.withDefaults()}
	defer func() { err = errors.Join(err, p.close()) }()
	for _, dir := range dirs {
		if err := p.add(dir, func() (storage.Store, error) { return storage.OpenReadOnly(dir) }); err != nil {
			return r, "", fmt.Errorf("%s: %w", dir, err)
		}
	}
	best, err := p.choose()
	if err == nil {
		r, err = recoverStore(p.storeOf(best), fsm, backupTo(w), p.cfg)
	}
	return r, strings.Join(p.notes, "\n"), err
}

// survivor is one readable directory of a cluster that has lost its quorum.
type survivor struct {
	dir     string
	store   storage.Store
	stored  log.Stored
	cluster log.ClusterID
	// votes are what it voted for in the slots after the pool's last decision, and phase is its Phase there.
	votes []log.Commit
	phase uint64
}

func (s *survivor) String() string {
	return fmt.Sprintf("%s (node %q)", s.dir, s.stored.Identity.Self.ID)
}

// pool is what the survivors hold between them: the snapshot of base, and the decisions from there up to decided.
type pool struct {
	cfg       Config
	survivors []*survivor
	base      *survivor // nil if the log is to be applied from its start
	snapshot  log.Snapshot
	decided   uint64
	notes     []string
	damage    []error
}

func (p *pool) close() (err error) {
	for _, s := range p.survivors {
		err = errors.Join(err, s.store.Close())
	}
	return err
}

func (p *pool) note(format string, args ...any) {
	p.notes = append(p.notes, fmt.Sprintf(format, args...))
}

func (p *pool) leaveOut(what string, cause error) {
	p.damage = append(p.damage, fmt.Errorf("%s: %w", what, cause))
	p.note("Left out %s: %v.", what, cause)
}

// add fails where the operator can mend the cause, since going on would lose what the directory holds.
func (p *pool) add(dir string, open func() (storage.Store, error)) (err error) {
	s := &survivor{dir: dir}
	if s.store, err = open(); err == nil {
		if err = s.load(p.cfg); err == nil {
			p.survivors = append(p.survivors, s)
			return nil
		}
		_ = s.store.Close() // it was only read
	}
	if errors.Is(err, ErrDamaged) || errors.Is(err, errNeverFormed) {
		p.leaveOut(dir, err)
		return nil
	}
	return err
}

func (s *survivor) load(cfg Config) (err error) {
	if s.stored, err = s.store.Load(); err != nil {
		return err
	}
	if !s.stored.Identity.Formed {
		return errNeverFormed
	}
	replica, err := lastReplica(log.Stored{Writes: s.stored.Writes, Identity: s.stored.Identity}, s.store, cfg, skipCommit)
	if err == nil {
		s.cluster = replica.Status().Cluster
	}
	return err
}

func skipCommit(log.Commit) error { return nil }

// choose fills the pool, and returns the survivor whose votes are to follow its decisions.
func (p *pool) choose() (*survivor, error) {
	// Of those that are otherwise equal, the one that knows most comes first.
	slices.SortStableFunc(p.survivors, func(a, b *survivor) int { return cmp.Compare(b.stored.Decided, a.stored.Decided) })
	for i, s := range p.survivors {
		for _, other := range p.survivors[:i] {
			if err := sameHistory(other, s); err != nil {
				return nil, err
			}
		}
	}
	p.chooseSnapshot()
	if err := p.followLog(); err != nil {
		return nil, err
	}
	if p.decided == 0 && (len(p.survivors) == 0 || p.survivors[0].stored.Decided > 0) {
		return nil, errors.Join(errors.New("no directory has a snapshot to begin with, or the log from its start; give that of a full member too"),
			errors.Join(p.damage...))
	}
	return p.chooseVotes()
}

// chooseSnapshot takes the newest, as the log leads no further from an older one.
func (p *pool) chooseSnapshot() {
	newestFirst := func(a, b *survivor) int { return cmp.Compare(b.stored.Snapshot.Slot, a.stored.Snapshot.Slot) }
	for _, s := range slices.SortedStableFunc(slices.Values(p.survivors), newestFirst) {
		snapshot := s.stored.Snapshot
		if snapshot.Slot == 0 || snapshot.Checkpoint {
			continue
		}
		err := storage.VerifySnapshot(s.store, snapshot)
		if s.stored.Identity.Divergence != "" {
			err = ErrDiverged
		}
		if err == nil {
			p.base, p.snapshot, p.decided = s, snapshot, snapshot.Slot
			p.note("Took the snapshot of %v, at slot %d, as the newest that is intact.", s, snapshot.Slot)
			return
		}
		p.leaveOut("the snapshot of "+s.String(), err)
	}
}
