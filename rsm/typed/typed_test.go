package typed

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/sim"
)

func alone(t *testing.T) rsm.Config { return nodes.Founders(t, "a")[0] }

func open[C, R any](t *testing.T, cfg rsm.Config, fsm FSM[C, R], codec Codec) *Node[C, R] {
	t.Helper()
	node, err := Open(cfg, fsm, codec)
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, node.Close()) })
	return node
}

func add(t *testing.T, node *Node[uint64, uint64], n, want uint64) {
	t.Helper()
	if got, err := node.Propose(testkit.Deadline(t), n); err != nil || got != want {
		t.Fatalf("got %d and %v, want %d", got, err, want)
	}
}

// fails checks that err has the cause in its text, and matches the wanted errors and no other.
func fails(t *testing.T, err error, cause string, want ...error) {
	t.Helper()
	for _, each := range []error{rsm.ErrNotApplied, rsm.ErrOutcomeUnknown, rsm.ErrResultLost, rsm.ErrClosed, ErrCodec} {
		if errors.Is(err, each) != errors.Is(errors.Join(want...), each) {
			t.Errorf("got %v, which is wrong about %q", err, each)
		}
	}
	if !strings.Contains(fmt.Sprint(err), cause) {
		t.Errorf("got %v, want %q", err, cause)
	}
}

func TestAClusterAppliesAKeyOnce(t *testing.T) {
	t.Parallel()
	ctx, peers := testkit.Deadline(t), map[string]string{"a": testkit.Address(t), "b": testkit.Address(t), "c": testkit.Address(t)}
	var nodes []*Node[uint64, uint64]
	for id := range peers {
		nodes = append(nodes, open(t, rsm.Config{ID: id, Dir: t.TempDir(), Peers: peers}, &sum{}, nil))
	}
	for i, node := range nodes {
		if got, err := node.ProposeOnce(ctx, "key", 100); got != 100 || err != nil {
			t.Fatal(got, err)
		}
		add(t, node, 1, 101+uint64(i))
	}
	testkit.Must(t, nodes[0].Close())
	_, err := nodes[0].Propose(ctx, 1)
	fails(t, err, "stopped", rsm.ErrNotApplied, rsm.ErrClosed)
}

func TestAnUndecodableCommandStopsNothing(t *testing.T) {
	t.Parallel()
	ctx, cfg := testkit.Deadline(t), alone(t)
	node := open(t, cfg, &sum{}, nil)
	add(t, node, 5, 5)
	_, err := node.Node.ProposeOnce(ctx, "key", MustEncode("five", nil))
	testkit.Must(t, err)
	for range 2 {
		_, err = node.ProposeOnce(ctx, "key", 5)
		fails(t, err, "at index 2, the codec failed to decode a uint64", rsm.ErrOutcomeUnknown, ErrCodec)
		testkit.Must(t, node.Close())
		node = open(t, cfg, &sum{}, nil)
	}
	add(t, node, 1, 6)
}

// The FSM's index then lags behind that of the snapshot.
func TestADurableFSMWhoseLastCommandWasUndecodable(t *testing.T) {
	t.Parallel()
	ctx, cfg, first, second := testkit.Deadline(t), alone(t), &sum{}, &sum{}
	cfg.FailureTimeout = 0 // the default, as for its peer
	node := open(t, cfg, full(first), nil)
	add(t, node, 5, 5)
	_, err := node.Node.Propose(ctx, []byte("rubbish"))
	testkit.Must(t, err)
	testkit.Must(t, node.Snapshot(ctx))
	testkit.Must(t, node.Close())

	node = open(t, cfg, full(first), nil)
	joiner := open(t, rsm.Config{ID: "b", Dir: t.TempDir(), Join: []string{cfg.Peers["a"]}, Listen: testkit.Address(t), NonVoter: true}, full(second), nil)
	add(t, joiner, 1, 6)
	add(t, node, 1, 7)
	testkit.Must(t, errors.Join(joiner.Close(), node.Close()))
	if second.restores != 1 {
		t.Fatalf("the new node restored %d times", second.restores)
	}
	before := *first
	add(t, open(t, cfg, full(first), nil), 1, 8)
	if first.restores != before.restores {
		t.Fatal("an FSM that was up to date was restored")
	}
}

// picky is JSON that has trouble with some numbers.
type picky struct{}

func (picky) Marshal(v any) ([]byte, error) {
	if *v.(*uint64) == 13 {
		return nil, errors.New("unlucky")
	}
	return json.Marshal(v)
}

func (picky) Unmarshal(data []byte, v any) error {
	if string(data) == "17" {
		panic("prime")
	}
	return json.Unmarshal(data, v)
}

func TestCodecFailuresKeepTheContract(t *testing.T) {
	t.Parallel()
	ctx, node := testkit.Deadline(t), open(t, alone(t), &sum{}, picky{})
	_, err := node.Propose(ctx, 13)
	fails(t, err, "encode a uint64: unlucky", rsm.ErrNotApplied, ErrCodec)
	_, err = node.Propose(ctx, 17)
	fails(t, err, "decode a uint64: panic: prime", rsm.ErrNotApplied, ErrCodec)
	if got := node.Status().Applied; got != 0 {
		t.Fatalf("%d commands reached the log", got)
	}

	add(t, node, 10, 10)
	_, err = node.Propose(ctx, 3)
	fails(t, err, "encode a uint64: unlucky", rsm.ErrOutcomeUnknown, rsm.ErrResultLost, ErrCodec)
	_, err = node.Propose(ctx, 4)
	fails(t, err, "decode a uint64: panic: prime", rsm.ErrOutcomeUnknown, rsm.ErrResultLost, ErrCodec)
	_, err = node.Node.Propose(ctx, []byte("17"))
	testkit.Must(t, err)
	add(t, node, 1, 18)
}

type miscounting struct{ *sum }

func (miscounting) ApplyBatch(_, _ []uint64) []uint64 { return []uint64{1, 2} }

func TestAWrongCountOfResultsStopsTheNode(t *testing.T) {
	t.Parallel()
	_, err := open(t, alone(t), miscounting{&sum{}}, nil).Propose(testkit.Deadline(t), 1)
	fails(t, err, "gave 2 results for 1 commands", rsm.ErrOutcomeUnknown, rsm.ErrClosed)
}

type withError struct{ *sum }

func (withError) Apply(_, _ uint64) error { return nil }

func TestOpenRefusesAndClosesTheListener(t *testing.T) {
	t.Parallel()
	for cause, fsm := range map[string]FSM[uint64, error]{"error is an interface": withError{}, "the FSM is nil": nil} {
		cfg := alone(t)
		listener, err := net.Listen("tcp", cfg.Peers["a"])
		testkit.Must(t, err)
		cfg.Listener = listener
		if _, err := Open(cfg, fsm, nil); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
		if err := listener.Close(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("the listener was left open: %v", err)
		}
	}
}

func TestUndecodableCommandsUnderFaults(t *testing.T) {
	t.Parallel()
	testkit.Must(t, sim.Run(sim.Config{
		NewFSM: func() rsm.FSM { return Wrap(full(&sum{}), nil) },
		Command: func(r *rand.Rand) []byte {
			if r.IntN(2) == 0 {
				return []byte("rubbish")
			}
			return MustEncode(r.Uint64N(1000), nil)
		},
		Runs: 3,
	}))
}
