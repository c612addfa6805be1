package standing

import "slices"

// maxRivals bounds the rivals that are remembered for one member.
const maxRivals = 8

// Rivals are the nodes that have claimed a member's ID while its holder seemed
// to run. That may only seem so: a holder that has just crashed still has
// messages under way, and the rival is then its own next start. So a rival is
// found out only when the holder answers a probe that was sent after the rival
// appeared. No delay of messages can fake that.
type Rivals struct {
	probe    uint64 // the latest
	probedAt uint64
	known    []rival

	doubted, mute timer
	refusedAt     uint64 // when a start was last refused for lacking votes, plus one
}

// timer says since when something has been true of a start.
type timer struct {
	running        bool
	session, since uint64
}

func (t *timer) ticks(now, session uint64) uint64 {
	if !t.running || t.session != session {
		*t = timer{true, session, now}
	}
	return now - t.since
}

type rival struct {
	incarnation, session uint64
	probe                uint64 // the first that was sent after it appeared
	holder               uint64 // the session that answered it, or zero
}

// Appear notes a rival at a tick, and returns the probe to send to the holder, or
// zero if one has just been sent.
func (r *Rivals) Appear(now, incarnation, session uint64) (probe uint64) {
	if r.index(incarnation, session) < 0 {
		r.known = append(r.known[max(0, len(r.known)+1-maxRivals):], rival{incarnation, session, r.probe + 1, 0})
	} else if now == r.probedAt {
		return 0
	}
	r.probe, r.probedAt = r.probe+1, now
	return r.probe
}

// Answered notes that the holder, in the given session, has answered a probe.
func (r *Rivals) Answered(probe, holder uint64) {
	for i := range r.known {
		if v := &r.known[i]; v.holder == 0 && v.probe <= probe {
			v.holder = holder
		}
	}
}

// Forget drops a rival that has turned out to be the holder's successor.
func (r *Rivals) Forget(incarnation, session uint64) {
	if i := r.index(incarnation, session); i >= 0 {
		r.known = slices.Delete(r.known, i, i+1)
	}
}

// RanBeside returns the session of the holder that a rival is proved to have run beside.
func (r *Rivals) RanBeside(incarnation, session uint64) (holder uint64, proved bool) {
	if i := r.index(incarnation, session); i >= 0 {
		holder = r.known[i].holder
	}
	return holder, holder != 0
}

// Doubted notes that a start is [Doubtful], and returns for how many ticks it has been.
func (r *Rivals) Doubted(now, session uint64) uint64 { return r.doubted.ticks(now, session) }

// Mute notes that a start holds the member's connection and has not been heard. It
// returns true, once, when that has lasted for so many ticks.
func (r *Rivals) Mute(now, session, ticks uint64) bool {
	over := r.mute.ticks(now, session) >= ticks
	if over {
		r.mute = timer{}
	}
	return over
}

// Refused notes that a start was not listened to, as it may lack votes of the member's.
func (r *Rivals) Refused(now uint64) { r.refusedAt = now + 1 }

// RefusedWithin reports whether that has happened in the last so many ticks.
func (r *Rivals) RefusedWithin(now, ticks uint64) bool {
	return r.refusedAt != 0 && now < r.refusedAt+ticks
}

func (r *Rivals) index(incarnation, session uint64) int {
	return slices.IndexFunc(r.known, func(v rival) bool { return v.incarnation == incarnation && v.session == session })
}
