package load

import "time"

// Pipelined is a System in which a client can have many commands in flight.
// Each has a place, below Clients × Window, until Wait has returned for it.
type Pipelined interface {
	// Submit starts a command, and does not wait for it. It may keep cmd, which never changes.
	Submit(client, place int, cmd []byte)
	// Wait returns once the command is durable on a quorum and applied.
	Wait(place int) error
}

// burst is how many commands of a pipeline are timed together. At millions a
// second, a clock reading and a lock for each would be much of what is measured.
const burst = 64

// pipeline keeps a window of commands in flight. It waits for the oldest burst, and
// sends another in its places. Each command is charged the time of its whole burst.
func (g *generator) pipeline(c *client, p Pipelined) {
	window := g.spec.Window
	began := make([]time.Duration, (window+burst-1)/burst)
	places := func(b int) (first, end int) { return c.id*window + b*burst, c.id*window + min((b+1)*burst, window) }
	send := func(b int, now time.Duration) {
		began[b] = now
		for place, end := places(b); place < end; place++ {
			p.Submit(c.id, place, g.command(c))
		}
	}
	for b := range began {
		send(b, time.Since(g.start))
	}
	for b, flying := 0, len(began); flying > 0; b = (b + 1) % len(began) {
		var succeeded uint64
		for place, end := places(b); place < end; place++ {
			if err := p.Wait(place); err != nil {
				c.shard.fail(err)
			} else {
				succeeded++
			}
		}
		now := time.Since(g.start)
		c.shard.succeed(false, succeeded, now-began[b], now >= g.from, now >= g.from && now < g.until)
		if now < g.until {
			send(b, now)
		} else {
			flying--
		}
	}
}
