package rsm

import "time"

// clock gives the replica its ticks. While that rests, it gives several at a
// time, since waking up is most of what an idle node costs.
type clock struct {
	timer  *time.Timer
	period time.Duration
	last   time.Time // of the last tick given
	stride int       // the timer is set for so many ticks after that
}

func newClock(period time.Duration) *clock {
	return &clock{timer: time.NewTimer(period), period: period, last: time.Now(), stride: 1}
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
	passed := time.Since(c.last) / c.period
	c.last = c.last.Add(passed * c.period)
	return passed > 0
}

func (c *clock) wind(stride int) {
	c.stride = stride
	c.timer.Reset(time.Until(c.last.Add(time.Duration(stride) * c.period)))
}
