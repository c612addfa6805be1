package rsm

import "time"

// clock gives the replica its ticks. While that rests, it gives several at a
// time, since waking up is most of what an idle node costs.
type clock struct {
	timer   *time.Timer
	period  time.Duration
	last    time.Time // of the last tick given
	stride  int       // the most ticks to give at the next wake-up
	resting bool
}

func newClock(period time.Duration) *clock {
	return &clock{timer: time.NewTimer(period), period: period, last: time.Now(), stride: 1}
}

// due returns how many ticks have come. Time in which the process stood still
// does not count, as it could not hear its peers either.
func (c *clock) due() int {
	passed := int(time.Since(c.last) / c.period)
	c.last = c.last.Add(time.Duration(passed) * c.period)
	return min(passed, c.stride)
}

func (c *clock) wind(stride int) {
	c.stride, c.resting = stride, stride > 1
	c.timer.Reset(time.Until(c.last.Add(time.Duration(stride) * c.period)))
}

// wake ends a rest. The ticks that it has held back come at once.
func (c *clock) wake() {
	c.resting = false
	c.timer.Reset(time.Until(c.last.Add(c.period)))
}
