package main

import (
	"context"
	"fmt"
	"slices"
)

type fault struct {
	name   string
	inject func(*nemesis, context.Context) error
}

var faults = []fault{
	{"kill", (*nemesis).kill},
	{"kill-all", (*nemesis).killAll},
	{"stop", (*nemesis).stop},
	{"restart", (*nemesis).restart},
	{"pause", (*nemesis).pause},
	{"wipe", (*nemesis).wipe},
	{"isolate", (*nemesis).isolate},
	{"split", (*nemesis).split},
	{"partial", (*nemesis).partial},
	{"one-way", (*nemesis).oneWay},
	{"add", (*nemesis).add},
	{"remove", (*nemesis).remove},
	{"change", (*nemesis).change},
	{"replace-all", (*nemesis).replaceAll},
	{"transfer", (*nemesis).transfer},
	{"switch", (*nemesis).switchAway},
	{"snapshot", (*nemesis).snapshot},
}

func (n *nemesis) kill(context.Context) error {
	m := n.victim(func(m *member) bool { return m.up })
	if m == nil {
		return errNotNow
	}
	n.journal.note("kill %v", m)
	return m.kill()
}

// killAll starts most of them again, so that a quorum has to do without the rest.
func (n *nemesis) killAll(context.Context) error {
	up := n.where(func(m *member) bool { return m.up })
	if len(up) == 0 {
		return errNotNow
	}
	n.journal.note("kill-all %v", up)
	for _, m := range up {
		_ = m.Process().Kill() // fails only if it has exited, which reap reports
	}
	for _, m := range up {
		if err := m.reap(); err != nil {
			return err
		}
	}
	left := n.victim(func(*member) bool { return true })
	return n.startAll(n.where(func(m *member) bool { return m != left }))
}

func (n *nemesis) stop(context.Context) error {
	m := n.victim(func(m *member) bool { return m.awake() && !m.leaving })
	if m == nil {
		return errNotNow
	}
	n.journal.note("stop %v", m)
	return m.stop()
}

func (n *nemesis) restart(context.Context) error {
	m := n.victim(func(m *member) bool { return !m.leaving })
	if m == nil {
		return errNotNow
	}
	n.journal.note("restart %v", m)
	if err := m.kill(); err != nil {
		return err
	}
	return m.start()
}

func (n *nemesis) startAll(members []*member) error {
	if len(members) > 0 {
		n.journal.note("start %v", members)
	}
	for _, m := range members {
		if err := m.start(); err != nil {
			return err
		}
	}
	return nil
}

func (n *nemesis) pause(context.Context) error {
	m := n.victim((*member).awake)
	if m == nil || pauseSignal == nil {
		return errNotNow
	}
	n.journal.note("pause %v", m)
	m.paused = true
	return m.signal(pauseSignal)
}

// settled members have their place, and are not about to lose it.
func settled(m *member) bool { return !m.fresh && !m.leaving }

func (n *nemesis) wipe(context.Context) error {
	m := n.victim(settled)
	if m == nil || !n.spend(n.budget.withWipe()) {
		return errNotNow
	}
	n.journal.note("wipe %v", m)
	if err := m.kill(); err != nil {
		return err
	}
	if err := m.Wipe(); err != nil {
		return err
	}
	m.fresh = true
	return m.start()
}

// spend takes on a budget if it is sound.
func (n *nemesis) spend(b budget) bool {
	if !b.sound() {
		return false
	}
	n.budget = b
	return true
}

// isolate also holds the node to what follows: it serves no read. That shows too that the network does cut.
func (n *nemesis) isolate(ctx context.Context) error {
	m, others := n.oneAndOthers()
	n.journal.note("isolate %v", m)
	if err := n.silence(bothWays([]*member{m}, others)); err != nil || !m.awake() {
		return err
	}
	a, err := m.endpoint.try(ctx, "unused", request{Verb: get}, false)
	if err == nil && a.conclusive() {
		return fmt.Errorf("node %s served a linearizable read while it was cut off from all others", m.ID)
	}
	return err
}

func (n *nemesis) split(context.Context) error {
	m, others := n.oneAndOthers()
	all := slices.Insert(others, 0, m)
	half := (len(all) + n.random.IntN(2)) / 2
	n.journal.note("split %v from %v", all[:half], all[half:])
	return n.silence(bothWays(all[:half], all[half:]))
}

// partial cuts a node off from some of the others, which the rest still connect.
func (n *nemesis) partial(context.Context) error {
	m, others := n.oneAndOthers()
	others = others[:1+n.random.IntN(len(others)-1)]
	n.journal.note("partial: %v from %v", m, others)
	return n.silence(bothWays([]*member{m}, others))
}

func (n *nemesis) oneWay(context.Context) error {
	m, others := n.oneAndOthers()
	from, to := []*member{m}, others[:1+n.random.IntN(len(others))]
	if n.random.IntN(2) == 0 {
		from, to = to, from
	}
	n.journal.note("one-way: nothing from %v reaches %v", from, to)
	return n.silence(oneWay(from, to))
}

// oneAndOthers returns a victim, and the other members in any order.
func (n *nemesis) oneAndOthers() (*member, []*member) {
	one := n.victim(func(*member) bool { return true })
	others := n.where(func(m *member) bool { return m != one })
	n.random.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	return one, others
}

// silence cuts links beside those that are cut already.
func (n *nemesis) silence(links []link) error {
	n.silent = append(n.silent, links...)
	return n.network.cut(n.silent)
}

func oneWay(from, to []*member) (links []link) {
	for _, f := range from {
		for _, t := range to {
			links = append(links, link{f.ID, t.ID})
		}
	}
	return links
}

func bothWays(a, b []*member) []link { return slices.Concat(oneWay(a, b), oneWay(b, a)) }
