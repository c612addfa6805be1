package standing

// Pace tells whether a newcomer keeps up with the log. It is given a goal, the
// slot that is decided at that moment, and keeps up while it reaches each goal in
// time. Comparing its slot with the latest would not do: under load, a distant
// member is always a round trip behind.
type Pace struct {
	goal, setAt uint64
	running     bool
	met         bool // the last goal
}

// KeepsUp is called each tick with the slot that the newcomer has applied.
func (p *Pace) KeepsUp(now, applied, decided, limit uint64) bool {
	if !p.running {
		*p = Pace{goal: decided, setAt: now, running: true}
	}
	inTime := now-p.setAt <= limit
	if applied >= p.goal {
		p.goal, p.setAt, p.met = decided, now, inTime || applied >= decided
		return p.met
	}
	return p.met && inTime
}
