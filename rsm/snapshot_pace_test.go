package rsm

import (
	"context"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
)

// bulkyView is 16 MiB, of which each takes a stint to make.
type bulkyView struct{ took chan<- time.Duration }

const bulkyPieces = 16

func (v bulkyView) WriteTo(w io.Writer) (int64, error) {
	defer func(began time.Time) { v.took <- time.Since(began) }(time.Now())
	piece := make([]byte, 1<<20)
	for range bulkyPieces {
		time.Sleep(stint)
		if _, err := w.Write(piece); err != nil {
			return 0, err
		}
	}
	return bulkyPieces << 20, nil
}

type bulkyFSM struct {
	journal
	view bulkyView
}

func (f *bulkyFSM) Snapshot() (io.WriterTo, error) { return f.view, nil }

const fullSpeed = bulkyPieces * stint

func TestASnapshotRestsOnlyWhileCommandsFlowAndNobodyWaitsForIt(t *testing.T) {
	const paced = fullSpeed + (bulkyPieces-unpacedBytes>>20+1)*restFactor*stint // its header takes it past unpacedBytes early
	for name, test := range map[string]struct {
		flowing, asked bool
		want           time.Duration
	}{"idle": {want: fullSpeed}, "busy": {flowing: true, want: paced}, "asked for": {true, true, fullSpeed}} {
		t.Run(name, func(t *testing.T) {
			diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
				took := make(chan time.Duration, 2)
				fsm := &bulkyFSM{view: bulkyView{took}}
				v.configs["a"].SnapshotCommands = 2
				v.startAs("a", &fsm.journal, fsm)
				v.propose("a", "one")
				v.propose("a", "two")
				asked := make(chan error, 1)
				if test.asked {
					go func() { asked <- v.nodes["a"].Snapshot(t.Context()) }()
				} else {
					asked <- nil
				}
				for len(took) == 0 {
					if time.Sleep(stint / 3); test.flowing {
						v.propose("a", "more")
					}
				}
				if got := <-took; got != test.want {
					t.Errorf("it took %v, not %v", got, test.want)
				}
				testkit.Must(t, <-asked)
			})
		})
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestASnapshotDoesNotRestBehindTheLogOrOnceCalledOff(t *testing.T) {
	for name, test := range map[string]struct {
		growth    uint64 // of the log, for each MiB
		calledOff bool
	}{"behind": {growth: 2 << 20}, "called off": {1, true}} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			if test.calledOff {
				cancel()
			}
			var machine applier
			took := make(chan time.Duration, 1)
			_, err := bulkyView{took}.WriteTo(newPacedWriter(ctx, writerFunc(func(p []byte) (int, error) {
				machine.bytes.Add(test.growth)
				return len(p), nil
			}), &machine))
			if got := <-took; err != nil || got != fullSpeed {
				t.Errorf("%s: it took %v: %v", name, got, err)
			}
		})
	}
}
