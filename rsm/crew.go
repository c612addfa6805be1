package rsm

import (
	"runtime"
	"slices"
	"sync"
)

// crew gives a host's loops their turns, in the order in which they got news. It has a goroutine for
// each processor. With one for each loop, thousands could be ready to run at once, and the host's
// connections and disk would wait behind them all, until its peers took it for dead.
//
// No turn calls the FSM or waits for the network or a sync, so no group can hold up another here.
// A turn does call the Logger, and opens the snapshot file for a Backup.
type crew struct {
	mu     sync.Mutex
	news   sync.Cond
	loops  []*loop // from next on, those that wait
	next   int
	closed bool
	hands  sync.WaitGroup
}

// turnsInARow is after how many turns a goroutine of the crew lets others run, such as those that its turns have given work.
const turnsInARow = 64

func (c *crew) start() {
	c.news.L = &c.mu
	for range runtime.GOMAXPROCS(0) {
		c.hands.Go(c.work)
	}
}

// add queues a loop that is neither queued nor having its turn.
func (c *crew) add(l *loop) {
	c.mu.Lock()
	if c.next > len(c.loops)/2 {
		c.loops, c.next = slices.Delete(c.loops, 0, c.next), 0
	}
	c.loops = append(c.loops, l)
	c.mu.Unlock()
	c.news.Signal()
}

// take returns nil once the crew is closed, and reports whether it has had to wait.
func (c *crew) take() (l *loop, waited bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.next == len(c.loops) {
		if c.closed {
			return nil, waited
		}
		waited = true
		c.news.Wait()
	}
	l, c.loops[c.next] = c.loops[c.next], nil
	c.next++
	return l, waited
}

func (c *crew) work() {
	for turns := 1; ; turns++ {
		l, waited := c.take()
		if l == nil {
			return
		}
		if l.takeTurn(); waited {
			turns = 0
		} else if turns%turnsInARow == 0 {
			runtime.Gosched()
		}
	}
}

// close is for when all loops have ended.
func (c *crew) close() {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.news.Broadcast()
	c.hands.Wait()
}

// takeTurn is one turn of a group's loop.
func (l *loop) takeTurn() {
	if l.turn(); l.life.Err() != nil {
		go l.follow(l) // ending a loop means waiting
	} else if !l.inbox.park(l) {
		l.inbox.crew.add(l)
	}
}
