package witness_test

import (
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log/internal/identity"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/snapshots"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/log/internal/witness"
)

// slotBytes is what each slot of a script counts as.
var slotBytes = snapshots.StoredBytes(0)

// script plays the rest of a's replica.
type script struct {
	*pt.Fixture
	*witness.Witness
	keeper *snapshots.Keeper
	log    *noOps
}

// noOps is a log of empty slots, and knows the role that its replica is invited to.
type noOps struct {
	decided, applied uint64
	invited          members.Role
}

func (l *noOps) Forgotten() uint64               { return l.applied }
func (l *noOps) Retired() uint64                 { return l.decided }
func (l *noOps) Applied() uint64                 { return l.applied }
func (l *noOps) Decided() uint64                 { return l.decided }
func (l *noOps) Decision(slot uint64) wire.Batch { return wire.Batch{Slot: slot} }
func (l *noOps) Apply(slot uint64)               { l.applied = slot }
func (l *noOps) Await(uint64)                    {}
func (l *noOps) Role() members.Role              { return l.invited }

func bounded(t *testing.T, slots uint64) *script {
	return begin(t, "a:witness b c", witness.Config{LogBytes: slots * slotBytes})
}

func begin(t *testing.T, places string, cfg witness.Config) *script {
	f := pt.New(t, places)
	s := &script{Fixture: f, log: &noOps{}, keeper: snapshots.New(snapshots.Config{}.WithDefaults(), wire.Snapshot{}, 0, f.Out, f.Disk, f.Peers)}
	id := f.Identity(identity.Config{}, wire.Identity{Founding: pt.Founding(places), Latest: pt.Configuration(1, places)})
	s.Witness = witness.New(cfg, f.Out, f.Disk, f.Peers,
		witness.Parts{Identity: id, Invitations: s.log, Log: s.log, Ledger: &ledger.Ledger{}, Snapshots: s.keeper})
	return s
}

// commit decides and stores the slots up to n, none of which may reach the runtime.
func (s *script) commit(n uint64) {
	for s.log.decided < n {
		s.log.decided++
		_, given := s.Pass(ledger.Commit{Slot: s.log.decided}, 0)
		pt.True(s.T, "the slot is withheld", !given)
	}
	s.Disk.Recovered(n)
}

func (s *script) stores(name string, slot uint64) {
	s.Hear(name, wire.Beat{Decided: slot, Stable: slot})
}

func (s *script) compacts(what string, want uint64) {
	s.Helper()
	s.Compact(false)
	pt.Equal(s.T, what, s.keeper.Compacted(), want)
}

func TestAWitnessKeepsWhatAFullVoterLacksUpToItsBound(t *testing.T) {
	s := bounded(t, 10)
	s.commit(8)
	s.stores("b", 8)
	s.compacts("before c is heard", 0)
	s.stores("c", 3)
	s.compacts("within the bound", 3)
	pt.Equal(t, "who is indispensable", s.Indispensable(), "")

	s.commit(30)
	s.stores("b", 30)
	s.compacts("past the bound", 20)
	pt.Equal(t, "who is indispensable", s.Indispensable(), "b")
	stored := s.Flush()
	pt.True(t, "it stores a checkpoint without a file", stored.Snapshot.Checkpoint && stored.Snapshot.Size == 0 && stored.Compacted == 20)
}

func TestAWitnessDropsNothingThatNoMemberWithAStateHasStored(t *testing.T) {
	s := bounded(t, 1)
	s.commit(30)
	s.stores("b", 12)
	s.Hear("c", wire.Beat{Decided: 30, Stable: 30, Stateless: true})
	s.compacts("far past the bound", 12)
	_, jumps := s.Jump(&wire.Snapshot{Slot: 40})
	pt.True(t, "it does not jump beyond b either", !jumps)
	s.stores("b", 40)
	checkpoint, jumps := s.Jump(&wire.Snapshot{Slot: 40, Size: 9, Sum: [32]byte{1}})
	pt.True(t, "it jumps once b has stored the slot", jumps)
	pt.Equal(t, "the checkpoint", checkpoint, wire.Snapshot{Slot: 40, Checkpoint: true, Common: 30})
}

func TestAFormerWitnessGivesASnapshotAndThenEverySlotAfterIt(t *testing.T) {
	s := bounded(t, 100)
	s.commit(5)
	s.stores("b", 5)
	s.log.invited = members.Voter
	s.Seek()
	pt.Equal(t, "it asks for a snapshot", s.Sent("CatchUp>b")[0].Ticket, 1)
	snapshot := wire.Snapshot{Slot: 2, Ledger: (&ledger.Ledger{}).Encode(), Size: 9, Sum: [32]byte{1}}
	s.Fetched(snapshot)
	s.Fill()
	s.Fill()
	pt.True(t, "it waits for the Restore", len(s.Out.Commits) == 1 && len(s.Out.Loads) == 0)

	s.Applied(2)
	s.Fill()
	s.commit(7)
	s.Loaded(s.Out.Loads[0], []wire.Batch{{Slot: 3}, {Slot: 4}, {Slot: 5}}, false)
	pt.True(t, "it is no full member yet", s.Stateless() && s.keeper.Current().Slot == 0)
	s.Applied(5)
	s.Fill()
	var slots []uint64
	for _, c := range s.Out.Commits {
		slots = append(slots, c.Slot)
	}
	pt.Equal(t, "the slots given", slots, []uint64{2, 3, 4, 5, 6, 7})
	pt.True(t, "it is full, and waits for its state machine", !s.Stateless() && s.keeper.Current().Sum == snapshot.Sum && s.log.applied == 5)
}

func TestAReplicaWithoutAVoteSeesThatTheQuorumInReachCannotServe(t *testing.T) {
	s := begin(t, "a' b c:witness", witness.Config{})
	s.Hear("b", wire.Beat{Decided: 5})
	s.Hear("c", wire.Beat{Decided: 90, Compacted: 5, Stateless: true})
	testkit.Must(t, s.Obstacle())
	s.Hear("c", wire.Beat{Decided: 90, Compacted: 6, Stateless: true})
	pt.Fails(t, s.Obstacle(), `the witness "c" no longer has the writes that ["b"] missed, so the cluster waits for ["a"]`)
}

func TestAStandbyWhoseInvitationHasLapsedGivesItsStateMachineNothing(t *testing.T) {
	s := begin(t, "b c", witness.Config{Standby: true})
	pt.True(t, "it is no witness before that", !s.Stateless())
	s.commit(1)
}
