// Package load is the one load generator that every system gets.
package load

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	mathrand "math/rand/v2"
	"sync"
	"time"

	"github.com/heardof/heardof/bench/internal/host"
	"github.com/heardof/heardof/bench/internal/results"
)

// System is something that makes commands durable on a quorum. Each client
// makes one call at a time.
type System interface {
	// Write returns once cmd is durable on a quorum and applied. It may keep
	// cmd, which never changes.
	Write(client int, cmd []byte) error
	// Read is linearizable.
	Read(client int) error
	// Finish checks the run against what the system holds, adds what only the
	// system knows, and closes it.
	Finish(*results.Run) error
}

// Remote is a System whose nodes are processes of their own.
type Remote interface{ PIDs() []int }

// Slotted is a System that can tell how many of its log's slots have held commands, and how many
// commands they held. Both may be a little behind.
type Slotted interface {
	Slots() (slots, commands uint64)
}

// Deadline is that of each call in a secure cell.
const Deadline = 5 * time.Second

// CallContext returns the context for one call, which has a deadline only in a secure cell.
func CallContext(secure bool) (context.Context, context.CancelFunc) {
	if secure {
		return context.WithTimeout(context.Background(), Deadline)
	}
	return context.Background(), func() {}
}

// KeyBytes is the length of the key that comes before the value, in a cell with keys.
const KeyBytes = 16

// generator has all its times as offsets from start. It measures between from and until.
type generator struct {
	system      System
	spec        results.Spec
	start       time.Time
	from, until time.Duration
	recorder    *recorder
	lag         time.Duration
	unsent      uint64
}

// Measure puts the job's load on s, and finishes s.
func Measure(job Job, s System) (results.Run, error) {
	g := &generator{system: s, spec: job.Spec, recorder: newRecorder()}
	clients, size := make([]client, job.Spec.Clients), job.Spec.Size
	if job.Spec.Keys > 0 {
		size += KeyBytes
	}
	for i := range clients {
		// Clients start at different points in the cycle of reads and writes.
		clients[i] = client{id: i, cmd: make([]byte, size), credit: i * 37 % 100, shard: g.recorder.shard(i)}
		_, _ = rand.Read(clients[i].cmd) // documented never to fail
	}
	g.from = min(job.Duration/6, time.Second)
	g.start, g.until = time.Now(), g.from+job.Duration

	var running sync.WaitGroup
	work := g.closedLoop
	if job.Spec.Window > 0 {
		p, ok := s.(Pipelined)
		if !ok {
			return results.Run{}, errors.New("this system has no pipeline")
		}
		work = func(c *client) { g.pipeline(c, p) }
	} else if job.Spec.Rate > 0 {
		due := make(chan time.Duration)
		running.Go(func() { g.offer(due) })
		work = func(c *client) { g.openLoop(c, due) }
	}
	for i := range clients {
		running.Go(func() { work(&clients[i]) })
	}
	run, err := g.watch(job)
	running.Wait()
	g.recorder.sum(&run)
	run.Lag, run.Unsent = g.lag, g.unsent
	return run, errors.Join(err, s.Finish(&run))
}

type client struct {
	id     int
	cmd    []byte
	credit int // a read is due at 100
	shard  *shard
}

// Key writes the nth key at the start of cmd.
func Key(cmd []byte, n int) {
	clear(cmd[:KeyBytes-8])
	binary.BigEndian.PutUint64(cmd[KeyBytes-8:], uint64(n))
}

// command returns the client's next command. One with a key is a new slice, as systems may keep commands.
func (g *generator) command(c *client) []byte {
	if g.spec.Keys == 0 {
		return c.cmd
	}
	cmd := bytes.Clone(c.cmd)
	Key(cmd, mathrand.IntN(g.spec.Keys))
	return cmd
}

// operate makes one call, and returns when it ended.
func (g *generator) operate(c *client, began time.Duration) (ended time.Duration) {
	var err error
	c.credit += g.spec.Reads
	read := c.credit >= 100
	if read {
		c.credit -= 100
		err = g.system.Read(c.id)
	} else {
		err = g.system.Write(c.id, g.command(c))
	}
	if err != nil {
		c.shard.fail(err)
		time.Sleep(time.Millisecond) // leave a system that refuses the CPU to recover
		return time.Since(g.start)
	}
	ended = time.Since(g.start)
	// A call that is still waiting at the end has its latency recorded, lest a stall go unseen.
	c.shard.succeed(read, 1, ended-began, ended >= g.from, ended >= g.from && ended < g.until)
	return ended
}

func (g *generator) closedLoop(c *client) {
	now := g.operate(c, time.Since(g.start))
	for now < g.until {
		now = g.operate(c, now)
	}
}

// openLoop counts latency from when a command was due, however late it was sent.
func (g *generator) openLoop(c *client, due <-chan time.Duration) {
	for at := range due {
		g.operate(c, at)
	}
}

// minSleep bounds how often the open loop wakes, and so what it takes from the system.
const minSleep = 100 * time.Microsecond

// offer follows a fixed schedule that takes no notice of the system's answers.
func (g *generator) offer(due chan<- time.Duration) {
	defer close(due)
	var alarm host.Alarm
	defer alarm.Close()
	lags, giveUp := newHistogram(), g.until+g.from
	interval := float64(time.Second) / float64(g.spec.Rate)
	for i := 0.0; ; i++ {
		at, now := time.Duration(i*interval), time.Since(g.start)
		if at >= g.until {
			break
		}
		if i > 0 && now >= giveUp {
			// It would have taken at least as long as it has waited.
			g.unsent++
			g.recorder.shard(0).abandon(now - at)
			continue
		}
		if now < at {
			alarm.Until(g.start.Add(max(at, now+minSleep)))
			now = time.Since(g.start)
		}
		record(lags, now-at, 1)
		due <- at
	}
	g.lag = percentile(lags, 50)
}
