package rsm

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/storage"
)

var nearby = memnet.Link{Delay: time.Millisecond}

// applying is an FSM that is only a function.
type applying func(cmd []byte) []byte

func (f applying) Apply(_ uint64, cmd []byte) []byte { return f(cmd) }
func (applying) Snapshot() (io.WriterTo, error)      { return sink{}.Snapshot() }
func (applying) Restore(io.Reader) error             { return nil }

// together makes calls at once, so that their commands share slots.
func together(count int, call func(i int)) {
	var wg sync.WaitGroup
	for i := range count {
		wg.Go(func() { call(i) })
	}
	wg.Wait()
}

// reusing is a counter that writes each result over the last.
func reusing(capacity int) applying {
	count, buffer := int64(0), make([]byte, 0, capacity)
	return func([]byte) []byte {
		count++
		buffer = strconv.AppendInt(buffer[:0], count, 10)
		return buffer
	}
}

func TestAnFSMMayReuseItsResultBuffer(t *testing.T) {
	t.Parallel()
	diskless(t, 3, nearby, func(t *testing.T, v *virtual) {
		for i, id := range v.ids {
			v.startAs(id, nil, reusing(i)) // they outgrow their buffers at different times
		}
		const calls = 200
		first, again := make([][]byte, calls), make([][]byte, calls)
		for _, results := range [][][]byte{first, again} {
			together(calls, func(i int) { results[i], _ = v.nodes["a"].ProposeOnce(testkit.Deadline(t), fmt.Sprint(i), nil) })
		}
		if !slices.EqualFunc(first, again, bytes.Equal) {
			t.Errorf("the keys gave %s, and then %s", first, again)
		}
		slices.SortFunc(first, bytes.Compare)
		if got := len(slices.CompactFunc(first, bytes.Equal)); got != calls {
			t.Errorf("%d increments had %d distinct results", calls, got)
		}
		v.wantNoDivergence()
	})
}

// lateReading takes the results of a slot only at its end, as the first release does.
type lateReading struct{ applying }

func (f lateReading) ApplyBatch(_ []uint64, cmds [][]byte) (results [][]byte) {
	for _, cmd := range cmds {
		results = append(results, f.applying(cmd))
	}
	return results
}

func TestAReusedBufferDoesNotStopANodeBesideOnesOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	diskless(t, 3, nearby, func(t *testing.T, v *virtual) {
		v.startAs("a", nil, reusing(8))
		v.startAs("b", nil, lateReading{reusing(8)})
		v.startAs("c", nil, lateReading{reusing(8)})
		for range 3 {
			together(20, func(int) { _, _ = v.nodes["a"].Propose(testkit.Deadline(t), nil) }) // a node that stops is found below
			v.wantNoDivergence()
		}
	})
}

func (v *virtual) wantNoDivergence() {
	v.t.Helper()
	time.Sleep(2 * time.Second)
	for id, n := range v.nodes {
		if st := n.Status(); !st.Ready || st.Divergence != nil {
			v.t.Fatalf("%s is taken to have diverged: %v, %v", id, st.Divergence, n.Err())
		}
	}
}

func TestNeitherTheFSMNorACallerCanChangeTheLog(t *testing.T) {
	t.Parallel()
	for name, apply := range map[string]func(cmd []byte) []byte{
		"the FSM returns the command": func(cmd []byte) []byte { return cmd },
		"the FSM overwrites it":       func(cmd []byte) []byte { defer clear(cmd); return bytes.Clone(cmd) },
	} {
		t.Run(name, func(t *testing.T) {
			virtually(t, 3, nearby, func(t *testing.T, v *virtual) {
				for _, id := range v.ids {
					v.configs[id].Store = &storage.Memory{} // it keeps the very batches that it is given
					v.startAs(id, nil, applying(apply))
				}
				v.awaitVoters(v.ids...)
				v.stop("c") // it gets the commands later, from the others
				want := make([]string, 50)
				together(len(want), func(i int) {
					want[i] = fmt.Sprintf("command %02d", i)
					for range 2 {
						result, err := v.nodes["a"].ProposeOnce(testkit.Deadline(t), want[i], []byte(want[i]))
						if string(result) != want[i] {
							t.Errorf("%q gave %q: %v", want[i], result, err)
						}
						clear(result[:cap(result)])
					}
				})
				v.each(func(cfg *Config) { cfg.TolerateDivergence = true }) // a journal gives other results
				v.start("c")
				v.read("c")
				v.stop("a", "b")
				v.start("a", "b")
				for _, id := range v.ids {
					if got := slices.Sorted(slices.Values(v.read(id))); !slices.Equal(got, want) {
						t.Errorf("%s holds %q", id, got)
					}
				}
			})
		})
	}
}

func TestACommandThatTheFSMKeepsStaysAsItWas(t *testing.T) {
	t.Parallel()
	diskless(t, 1, nearby, func(t *testing.T, v *virtual) {
		var kept [][]byte
		v.startAs("a", nil, applying(func(cmd []byte) []byte { kept = append(kept, cmd); return cmd }))
		cmd := make([]byte, 1)
		for _, cmd[0] = range []byte("xyz") {
			result, err := v.nodes["a"].Propose(testkit.Deadline(t), cmd)
			testkit.Must(t, err)
			clear(result)
		}
		if v.stop("a"); string(bytes.Join(kept, nil)) != "xyz" {
			t.Errorf("the FSM holds %q", kept)
		}
	})
}

func TestAStatusAndAConfigAreTheCallers(t *testing.T) {
	t.Parallel()
	diskless(t, 2, nearby, func(t *testing.T, v *virtual) {
		v.start(v.ids...)
		clear(v.configs["a"].Peers)
		v.awaitVoters(v.ids...)
		time.Sleep(time.Second)
		st := v.nodes["a"].Status()
		want := fmt.Sprint(st)
		for _, m := range st.Members {
			clear(m.Hears)
		}
		if clear(st.Members); fmt.Sprint(v.nodes["a"].Status()) != want {
			t.Errorf("the status was %s, and is %v", want, v.nodes["a"].Status())
		}
	})
}
