package rsm

import (
	"bytes"
	"encoding/binary"
	"flag"
	"hash/crc32"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

var fullScale = flag.Bool("scale", false, "run the tests of disk and memory use at gigabytes")

// watch samples a size until the result is called, which returns the largest.
func watch(sample func() int64) (peak func() int64) {
	var most int64
	var wg sync.WaitGroup
	done := make(chan struct{})
	wg.Go(func() {
		for ticker := time.NewTicker(20 * time.Millisecond); ; {
			most = max(most, sample())
			select {
			case <-ticker.C:
			case <-done:
				return
			}
		}
	})
	return func() int64 { close(done); wg.Wait(); return max(most, sample()) }
}

func sizeOf(dir string) (size int64) {
	// Files come and go meanwhile, so errors are passed over.
	_ = filepath.WalkDir(dir, func(_ string, d fs.DirEntry, err error) error {
		if err == nil {
			if info, err := d.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}

// pages is a state of fixed size, of which each command overwrites a part.
type pages struct{ data []byte }

func (p *pages) Apply(_ uint64, cmd []byte) []byte {
	copy(p.data[binary.BigEndian.Uint32(cmd):], cmd[4:])
	return nil
}

func (p *pages) Snapshot() (io.WriterTo, error) { return bytes.NewReader(bytes.Clone(p.data)), nil }
func (p *pages) Restore(r io.Reader) error      { _, err := io.ReadFull(r, p.data); return err }

func TestDiskUseFollowsTheStateAndNotTheHistory(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes hundreds of megabytes")
	}
	const clients, page = 64, 10_000
	c, state, total, limit := newCluster(t, "lastvoting", 3), 10_000_000, int64(5e9), int64(500e6)
	if !*fullScale {
		state, total, limit = 1_000_000, 250e6, 100e6
		c.each(func(cfg *Config) { cfg.SnapshotBytes = 4 << 20 })
	}
	for _, id := range c.ids {
		c.startAs(id, nil, &pages{make([]byte, state)})
	}
	peak := watch(func() int64 {
		return max(sizeOf(c.configs["a"].Dir), sizeOf(c.configs["b"].Dir), sizeOf(c.configs["c"].Dir))
	})
	var written atomic.Int64
	var wg sync.WaitGroup
	n := c.nodes[c.coordinator()]
	for range clients {
		wg.Go(func() {
			for cmd := make([]byte, 4+page); written.Add(page) <= total; {
				binary.BigEndian.PutUint32(cmd, uint32(rand.IntN(state/page)*page))
				binary.BigEndian.PutUint64(cmd[4:], rand.Uint64())
				if _, err := n.Propose(t.Context(), cmd); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	most, sums := peak(), map[uint32]bool{}
	c.stop(c.ids...)
	began := time.Now()
	restarted := map[string]*pages{}
	for _, id := range c.ids {
		restarted[id] = &pages{make([]byte, state)}
		c.startAs(id, nil, restarted[id])
	}
	t.Logf("%d MB written over %d MB: the largest directory reached %d MB, and a node opens in %v", total/1e6, state/1e6, most/1e6, time.Since(began)/3)
	for id, p := range restarted {
		testkit.Must(t, c.nodes[id].Read(testkit.Deadline(t), func() { sums[crc32.ChecksumIEEE(p.data)] = true }))
	}
	if most > limit || len(sums) != 1 {
		t.Errorf("a directory reached %d MB, and the nodes hold %d different states", most/1e6, len(sums))
	}
}

// stream is a large state that takes no memory: it is made up as it is written,
// and only summed as it is read.
type stream struct {
	size int64
	sum  uint32
}

func (*stream) Apply(uint64, []byte) []byte { return nil }

func (s *stream) Snapshot() (io.WriterTo, error) {
	return writerTo(func(w io.Writer) (int64, error) { return io.CopyN(w, rand.NewChaCha8([32]byte{}), s.size) }), nil
}

func (s *stream) Restore(r io.Reader) (err error) {
	h := crc32.NewIEEE()
	s.size, err = io.Copy(h, r)
	s.sum = h.Sum32()
	return err
}

func TestALargeStateMovesToANewNodeInLittleMemory(t *testing.T) {
	if testing.Short() {
		t.Skip("it moves hundreds of megabytes")
	}
	source, target := &stream{size: 200e6}, &stream{}
	if *fullScale {
		source.size = 1e9
	}
	c := newCluster(t, "lastvoting", 1)
	debug.FreeOSMemory()
	held := func() int64 {
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return int64(m.HeapInuse + m.StackInuse)
	}
	before, peak := held(), watch(held)
	c.startAs("a", nil, source)
	c.propose("a", "x")
	testkit.Must(t, c.nodes["a"].Snapshot(testkit.Deadline(t)))
	c.add("b", "a")
	began := time.Now()
	c.startAs("b", nil, target)
	var got stream
	testkit.Must(t, c.nodes["b"].Read(testkit.Deadline(t), func() { got = *target }))
	most := peak() - before
	t.Logf("%d MB moved in %v, and both nodes together held at most %d MB", source.size/1e6, time.Since(began), most/1e6)
	want := crc32.NewIEEE()
	_, err := io.CopyN(want, rand.NewChaCha8([32]byte{}), source.size)
	if testkit.Must(t, err); got != (stream{source.size, want.Sum32()}) || most > 100e6 {
		t.Errorf("%+v arrived, in %d MB of memory", got, most/1e6)
	}
}
