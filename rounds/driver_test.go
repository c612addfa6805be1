package rounds_test

import (
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds"
)

func machineFor(t *testing.T, a rounds.Algorithm, n int) *rounds.Machine {
	t.Helper()
	m, err := a.For(n)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// said returns what a process that proposed v sends in a round, from its initial state.
func said(m *rounds.Machine, round uint64, v rounds.Value) rounds.Message {
	return m.Send(m.Context(0, round), m.Init(v), 0)
}

func TestDriverCountsASenderOnceAndOnlyInItsRound(t *testing.T) {
	m := machineFor(t, algorithms.TwoThirds(), 4)
	one, two := rounds.Value{1}, rounds.Value{2}
	d := m.Start(0, one)
	for range 3 {
		d.Deliver(1, 0, said(m, 0, one))
	}
	if d.Advance(); d.Round() != 0 {
		t.Fatal("one sender made a quorum")
	}
	d.Deliver(2, 0, said(m, 0, two))
	d.Deliver(3, 0, said(m, 0, two))
	if d.Advance(); d.Round() != 1 {
		t.Fatalf("three senders left it in round %d", d.Round())
	}
	for p := range rounds.Process(4) {
		d.Deliver(p, 0, said(m, 0, two))
	}
	if d.Advance(); d.Round() != 1 || d.Decision().Valid {
		t.Error("late messages counted")
	}
}

func TestDriverCatchesUpAsTheAlgorithmDeclares(t *testing.T) {
	own, other := rounds.Value{1}, rounds.Value{2}
	for _, test := range []struct {
		algorithm rounds.Algorithm
		round     uint64
		says      rounds.Value
	}{
		{algorithms.TwoThirds(), 4, other},
		{algorithms.OneThirdRule(), 4, own},
		{algorithms.UTE(algorithms.Thresholds{}), 0, own},
	} {
		m := machineFor(t, test.algorithm, 4)
		d := m.Start(0, own)
		d.Deliver(1, 4, said(m, 4, other))
		if p := d.Advance(); d.Round() != test.round || p.Sends[0].Message != said(m, 0, test.says) || p.Record == nil {
			t.Errorf("%s is in round %d with %+v, want round %d, a record and %s", m.Name(), d.Round(), p, test.round, test.says)
		}
	}
}

func TestDriverResumesWithAllThatItHasSaid(t *testing.T) {
	m := machineFor(t, algorithms.UTE(algorithms.Thresholds{}), 3)
	v := rounds.Value{1}
	d := m.Start(0, v)
	d.Deliver(1, 0, said(m, 0, v))
	d.Deliver(2, 0, said(m, 0, v))
	p := d.Advance()
	if len(p.Values) != 1 || p.Values[0] != v {
		t.Errorf("the record names %v, want %s", p.Values, v)
	}
	resumed, err := m.Resume(0, p.Record)
	if err != nil {
		t.Fatal(err)
	}
	sent := resumed.Sent()
	if resumed.State() != d.State() || len(sent) != 2 || sent[0].Message != p.Sends[0].Message || sent[1].Message != p.Sends[1].Message {
		t.Errorf("resumed in %v having sent %+v, want %v and %+v", resumed.State(), sent, d.State(), p.Sends)
	}
	for cut := range p.Record {
		if _, err := m.Resume(0, p.Record[:cut]); err == nil {
			t.Fatalf("a record cut to %d bytes was taken", cut)
		}
	}
}

func TestDriverOfACoordinatorVotesBeforeItWrites(t *testing.T) {
	m := machineFor(t, algorithms.LastVoting(), 1)
	d := m.Start(0, rounds.Value{1})
	if p := d.Advance(); len(p.Sends) != 0 {
		t.Fatal("it spoke in a phase that it had not joined")
	}
	d.Join(1 << 40)
	for step, wantRecord := range []bool{false, false, true, false} {
		p := d.Advance()
		if len(p.Sends) != 1 || (p.Record != nil) != wantRecord {
			t.Fatalf("step %d: %+v, want one message and a record: %t", step, p, wantRecord)
		}
		d.Deliver(0, p.Sends[0].Round, p.Sends[0].Message)
	}
	if d.Advance(); d.Decision() != rounds.Some(rounds.Value{1}) {
		t.Errorf("it decided %s", d.Decision())
	}
}
