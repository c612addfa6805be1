package rsm

import (
	"sync/atomic"
	"time"
)

// clock gives the replica its ticks. While that rests, it gives several at a
// time, since waking up is most of what an idle node costs.
type clock struct {
	timer  *time.Timer
	rang   atomic.Bool // the timer has fired
	period time.Duration
	last   time.Time // of the last tick given
	stride int       // the timer is set for so many ticks after that; zero while the clock stands
}

// start makes the clock run. It calls wake whenever the timer fires.
func (c *clock) start(period time.Duration, wake func()) {
	c.period, c.last, c.stride = period, time.Now(), 1
	c.timer = time.AfterFunc(period, func() {
		c.rang.Store(true)
		wake()
	})
}

func (c *clock) stands() bool { return c.stride == 0 }

// stop stops the clock until the next wind. The time in between gives no ticks.
func (c *clock) stop() {
	c.stride = 0
	c.timer.Stop()
}

// held takes one of the ticks that have passed before the timer's own, if there is one.
func (c *clock) held() bool {
	if c.stride <= 1 || time.Since(c.last) < c.period {
		return false
	}
	c.last, c.stride = c.last.Add(c.period), c.stride-1
	return true
}

// due takes the timer's tick. Any further ones are dropped: a process that stood
// still could not hear its peers either.
func (c *clock) due() bool {
	passed := max(time.Since(c.last)/c.period, 0)
	c.last = c.last.Add(passed * c.period)
	return passed > 0
}

// lateness returns how long ago the timer was due.
func (c *clock) lateness() time.Duration {
	return time.Since(c.last) - time.Duration(c.stride)*c.period
}

// A tick that is late has waited for a processor, and a message and its answer wait about
// easeFactor times as long. The longest pause is easeLimit ticks.
const easeFactor, easeLimit = 8, 40

// ease holds the clock after a late tick. Otherwise the ticks of thousands of groups, and the repeats that
// they cause, would take all the time of a host that is short of it, and no group would get anywhere.
func (c *clock) ease(late time.Duration) {
	if late -= c.period / 4; late > 0 {
		c.last = c.last.Add(min(easeFactor*late, easeLimit*c.period))
	}
}

func (c *clock) wind(stride int) {
	if c.stands() {
		c.last = time.Now()
	}
	c.stride = stride
	c.timer.Reset(time.Until(c.last.Add(time.Duration(stride) * c.period)))
}
