package slots_test

import (
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/slots"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

// script is the slots of a, and a store that keeps what they write.
//
// Under LastVoting with three voters, phase 1 is b's, phase 2 c's and phase 3 a's. Phase φ has
// the rounds 4φ to 4φ+3, which are the steps below.
type script struct {
	*pt.Fixture
	*slots.Slots
	config members.Configuration
	ledger ledger.Ledger
	stored wire.Stored
}

const (
	collect = iota // each voter tells the coordinator its last vote
	vote           // the coordinator names a value
	ack            // each voter says that it has adopted that
	decide         // the coordinator announces the decision
)

// ballot is a message of LastVoting. Timestamp is one more than the phase in which X was adopted.
type ballot struct {
	X         rounds.Value
	Timestamp uint64
}

func start(t *testing.T, algorithm, places string) *script {
	c := pt.Configuration(1, places)
	c.Algorithm = algorithm
	return resume(t, c, wire.Stored{})
}

func resume(t *testing.T, c members.Configuration, stored wire.Stored) *script {
	s := &script{Fixture: pt.Unformed(t, peers.Config{}), config: c, stored: stored}
	s.Enter(c, algorithms.Parse)
	s.ledger.Found(members.Founding{Founders: members.Voters(c), Algorithm: c.Algorithm})
	s.Slots = slots.New(s.Out, s.Disk, s.Peers, &s.ledger, s.Disk, nil)
	s.Hold(stored.Batches)
	s.Replayed(0)
	testkit.Must(t, s.Resume(stored.Promise, stored.Votes))
	return s
}

// restart returns the next start, which has only what was synced.
func (s *script) restart() *script { return resume(s.T, s.config, s.stored) }

// sync completes the write that is due.
func (s *script) sync() *wire.Write {
	s.Helper()
	w := s.Sync()
	pt.True(s.T, "a write is due", w != nil)
	if w.Promise != nil {
		s.stored.Promise = *w.Promise
	}
	s.stored.Votes, s.stored.Batches = append(s.stored.Votes, w.Votes...), append(s.stored.Batches, w.Batches...)
	s.Written()
	return w
}

// batch returns a batch of one bundle of b's, as a message for a slot.
func batch(slot, sequence uint64) *wire.Message {
	data := ledger.Pack(ledger.ID{Origin: pt.Member("b").Incarnation, Session: 1, Sequence: sequence}, []ledger.Command{{Data: []byte("x")}})
	return &wire.Message{Slot: slot, Value: ledger.Digest(data), Data: data}
}

// x and y compete for slot 1.
var x, y = batch(1, 1), batch(1, 2)

// round takes in a voter's message of LastVoting for slot 1.
func (s *script) round(from string, phase, step uint64, b ballot) {
	s.OnRound(s.Peer(from), &wire.Message{Slot: 1, Round: 4*phase + step, Body: codec.Append(nil, &b)}, true)
}

// said checks a message of LastVoting.
func (s *script) said(m wire.Message, phase, step uint64, want ballot) {
	s.Helper()
	got, err := codec.Decode[ballot](m.Body)
	testkit.Must(s.T, err)
	pt.Equal(s.T, "the round", m.Round, 4*phase+step)
	pt.Equal(s.T, "the ballot", got, want)
}

// following returns a voter of three that has promised to follow b in phase 1.
func following(t *testing.T) *script {
	s := start(t, "lastvoting", "a b c")
	s.OnPrepare(s.Peer("b"), &wire.Message{Phase: 1})
	s.sync()
	s.Sent("Promise>b")
	return s
}

// voted returns one that has also voted for x there.
func voted(t *testing.T) *script {
	s := following(t)
	s.OnBatch(x)
	s.round("b", 1, vote, ballot{X: x.Value})
	s.sync()
	s.Sent("Round>b")
	return s
}

// leading returns the coordinator of phase 3, which has b's promise for the slots from untouched on.
func leading(t *testing.T, untouched uint64) *script {
	s := start(t, "lastvoting", "a b c")
	s.Campaign()
	s.sync()
	s.Sent("Prepare>b Prepare>c")
	s.OnPromise(s.Peer("b"), &wire.Message{Phase: 3, Slot: untouched})
	return s
}

// tell gives a peer's word for a decision, where no message can be corrupt.
func (s *script) tell(m *wire.Message) bool { return s.OnDecided(pt.Member("b"), m, 0) }

// commit commits all that it can, and returns the values.
func (s *script) commit() (values []rounds.Value) {
	for d, ok := s.Commit(); ok; d, ok = s.Commit() {
		s.ledger.Enter(d.Slot, d.Data, func(ledger.ID) uint64 { return 0 })
		s.Committed(d)
		values = append(values, d.Value)
	}
	return values
}
