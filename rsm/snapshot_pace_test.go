package rsm

import (
	"context"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

const (
	bulkyPieces = 64
	bulkyBytes  = bulkyPieces * pacedPiece
	fullSpeed   = bulkyPieces * stint
	pacedSpeed  = fullSpeed + (bulkyPieces-unpacedBytes/pacedPiece)*restFactor*stint
)

// slowSnapshots takes a stint for each piece of a snapshot.
type slowSnapshots struct{ storage.Store }

func (s slowSnapshots) CreateSnapshot(slot uint64, ledger []byte) (storage.SnapshotWriter, error) {
	w, err := s.Store.CreateSnapshot(slot, ledger)
	return slowSnapshot{w}, err
}

type slowSnapshot struct{ storage.SnapshotWriter }

func (w slowSnapshot) Write(p []byte) (int, error) {
	time.Sleep(stint * time.Duration(len(p)) / pacedPiece)
	return len(p), nil
}

// bulkyFSM has a view of zeros, which it writes at once. If it has a lock, it writes each piece under that.
type bulkyFSM struct {
	journal
	lock chan struct{}
	took chan time.Duration
}

func (f *bulkyFSM) locked(do func()) {
	if f.lock != nil {
		f.lock <- struct{}{}
		defer func() { <-f.lock }()
	}
	do()
}

func (f *bulkyFSM) Apply(uint64, []byte) []byte {
	f.locked(func() {})
	return nil
}

func (f *bulkyFSM) Snapshot() (io.WriterTo, error) { return f, nil }

func (f *bulkyFSM) WriteTo(w io.Writer) (_ int64, err error) {
	defer func(began time.Time) {
		select {
		case f.took <- time.Since(began):
		default:
		}
	}(time.Now())
	size := bulkyBytes
	if f.lock != nil {
		size = pacedPiece
	}
	for piece := range slices.Chunk(make([]byte, bulkyBytes), size) {
		if f.locked(func() { _, err = w.Write(piece) }); err != nil {
			break
		}
	}
	return bulkyBytes, err
}

type durableBulkyFSM struct{ *bulkyFSM }

func (durableBulkyFSM) AppliedIndex() uint64 { return 0 }

func TestWhenASnapshotRests(t *testing.T) {
	for name, test := range map[string]struct {
		idle, asked, durable, locks bool
		command                     int // bytes, three times in a stint
		least, most                 time.Duration
	}{
		"while commands flow":     {least: pacedSpeed * 9 / 10, most: pacedSpeed * 11 / 10},
		"idle":                    {idle: true, most: fullSpeed},
		"asked for":               {asked: true, most: fullSpeed},
		"durable":                 {durable: true, most: fullSpeed},
		"behind the log":          {command: pacedPiece / 2, most: fullSpeed},
		"under a lock of Apply's": {locks: true, most: fullSpeed + 6*stint},
	} {
		t.Run(name, func(t *testing.T) {
			diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
				plugIn := v.prepare
				v.prepare = func(id string, cfg *Config) {
					plugIn(id, cfg)
					cfg.Store, cfg.SnapshotCommands = slowSnapshots{cfg.Store}, 2
				}
				bulky := &bulkyFSM{took: make(chan time.Duration, 1)}
				if test.locks {
					bulky.lock = make(chan struct{}, 1)
				}
				fsm := FSM(bulky)
				if test.durable {
					fsm = durableBulkyFSM{bulky}
				}
				v.startAs("a", &bulky.journal, fsm)
				v.propose("a", "one")
				v.propose("a", "two")
				asked := make(chan error, 1)
				if test.asked {
					go func() { asked <- v.nodes["a"].Snapshot(t.Context()) }()
				} else {
					asked <- nil
				}
				for cmd := strings.Repeat("c", test.command); len(bulky.took) == 0; {
					if time.Sleep(stint / 3); !test.idle {
						v.propose("a", cmd)
					}
				}
				if got := <-bulky.took; got < test.least || got > test.most+stint/10 {
					t.Errorf("it took %v, and should take from %v to %v", got, test.least, test.most)
				}
				testkit.Must(t, <-asked)
			})
		})
	}
}

func TestARestEndsWithinAStintOnceTheSnapshotIsAwaitedOrCalledOff(t *testing.T) {
	for _, calledOff := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			machine, began := &applier{state: newStateLock()}, time.Now()
			time.AfterFunc(stint/2, func() {
				if machine.hurried.Store(!calledOff); calledOff {
					cancel()
				}
			})
			if newPacedWriter(ctx, io.Discard, machine).rest(longestRest); time.Since(began) != stint {
				t.Errorf("it rested for %v", time.Since(began))
			}
		})
	}
}

func TestTheLogsGrowthIsNotUnderrated(t *testing.T) {
	diskless(t, 1, memnet.Link{}, func(t *testing.T, v *virtual) {
		v.start("a")
		n := v.nodes["a"]
		for i := range 100 {
			_, err := n.ProposeOnce(t.Context(), strconv.Itoa(i), []byte("small"))
			testkit.Must(t, err)
		}
		batches, err := n.store.Decisions(1, 1000, 1<<20)
		testkit.Must(t, err)
		var stored uint64
		for _, b := range batches {
			stored += uint64(len(b.Data))
		}
		if counted := n.machine.bytes.Load(); stored == 0 || counted < stored {
			t.Errorf("it counts %d bytes for batches of %d", counted, stored)
		}
	})
}

func TestARestEndsIfApplyIsHeldUpAfterOthersHaveGotThrough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		machine, began := &applier{state: newStateLock()}, time.Now()
		time.AfterFunc(stint/2, func() {
			machine.bytes.Add(1)
			machine.state.claim("Apply")
		})
		p := newPacedWriter(t.Context(), io.Discard, machine)
		if p.rest(longestRest); time.Since(began) != longApply+stint || p.skip == 0 {
			t.Errorf("it rested for %v, and will skip %d rests", time.Since(began), p.skip)
		}
	})
}
