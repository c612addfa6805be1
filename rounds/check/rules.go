package check

import (
	"fmt"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// scope is the kind of environment that one search plays.
type scope uint8

const (
	underPredicate scope = iota
	anyHeardOf
	network
	networkWithTimeouts
)

// progressEvery is how many small units of work pass between calls of Progress.
const progressEvery = 1 << 16

// rules say what may happen in one search, be it exhaustive or sampled.
type rules struct {
	machine     *rounds.Machine
	traits      rounds.Traits
	n           int
	steps       uint64
	scope       scope
	options     Options
	predicate   rounds.Predicate // zero outside underPredicate
	corruptions int              // per receiver and round
	values      []rounds.Value
	// picks is whether the environment picks the coordinators.
	picks bool

	locals  map[rounds.State]*local
	byID    []*local
	search  Search
	goodRun bool // some run met the global predicate
	work    int
}

func newRules(m *rounds.Machine, s scope, o Options) (*rules, error) {
	t := m.Traits()
	r := &rules{
		machine: m, traits: t, n: m.N(), steps: m.PhaseLength(), scope: s, options: o,
		corruptions: t.Corruptions, picks: t.Coordinated && !t.Rotating,
		locals: map[rounds.State]*local{},
	}
	if s == underPredicate {
		r.predicate = m.Predicate()
	}
	if s == anyHeardOf && r.corruptions > 0 {
		r.corruptions = r.n
	}
	for i := range o.Values {
		r.values = append(r.values, rounds.Value{byte(i)})
	}
	for step := range r.steps {
		if r.corruptions > 0 && m.Forge(step, r.values, func(int) int { return 0 }).IsZero() {
			return nil, fmt.Errorf("%s tolerates corruption, so round %d of its Spec needs Forge", m.Name(), step)
		}
	}
	r.search = Search{Scope: r.describe(), Values: o.Values, seed: o.Seed}
	return r, nil
}

func (r *rules) describe() string {
	text := [...]string{
		underPredicate:      "Under its predicate",
		anyHeardOf:          "Under any heard-of sets",
		network:             "On a network, with rounds that end when Ready",
		networkWithTimeouts: "On a network, with rounds that may time out",
	}[r.scope]
	add := func(when bool, clause string) {
		if when {
			text += "; " + clause
		}
	}
	add(r.corruptions > 0, "up to "+count(r.corruptions, "corrupted message")+" per receiver and round")
	add(r.predicate.RoundLiars > 0, "at most "+count(r.predicate.RoundLiars, "sender")+" corrupted in a round")
	add(r.predicate.RunLiars > 0, "at most "+count(r.predicate.RunLiars, "sender")+" corrupted in the whole run")
	add(r.picks && !r.onNetwork(), "split coordinators")
	add(r.traits.Rotating, "rotating coordinator")
	add(r.onNetwork() && r.traits.Lag == rounds.Skip, "skipped rounds")
	add(r.adopts(), "adoption")
	add(r.onNetwork() && r.traits.Coordinated, "late proposals")
	return text
}

// leastIntact returns how many senders are never corrupted under a limit on
// liars. Zero is no limit.
func (r *rules) leastIntact(liars int) int {
	if liars == 0 {
		return 0
	}
	return r.n - liars
}

func (r *rules) onNetwork() bool { return r.scope == network || r.scope == networkWithTimeouts }

func (r *rules) adopts() bool { return r.onNetwork() && r.traits.Lag == rounds.Adopt }

func (r *rules) skips() bool { return r.onNetwork() && r.traits.Lag == rounds.Skip }

func (r *rules) context(self, coordinator rounds.Process, round uint64) rounds.Context {
	c := r.machine.Context(self, round)
	if r.picks {
		c.Coordinator = coordinator
	}
	return c
}

// ends reports whether a process, taken alone, may end a round on what it heard.
func (r *rules) ends(c rounds.Context, s rounds.State, inbox []rounds.Message, ho, sho rounds.Set) bool {
	switch r.scope {
	case underPredicate:
		return r.machine.Allows(ho, sho)
	case network:
		return (ho == 0 && r.skips()) || r.machine.Ready(c, s, inbox)
	default:
		return true
	}
}

// tick counts a unit of work.
func (r *rules) tick() {
	if r.work++; r.work%progressEvery == 0 && r.options.Progress != nil {
		r.options.Progress(r.search)
	}
}

func (r *rules) reach(length int) {
	r.search.Rounds, r.search.Phases = length, length/int(r.steps)
}

// wants reports whether a violation of p is of interest.
func (r *rules) wants(p Property) bool { return r.options.Only == "" || r.options.Only == p }

// properties returns those that this search checks.
func (r *rules) properties() []Property {
	all := []Property{Agreement, Irrevocability, r.origin()}
	if r.skips() {
		all = append(all, Skippability)
	}
	if r.scope == underPredicate {
		all = append(all, Termination)
	}
	return slices.DeleteFunc(all, func(p Property) bool { return !r.wants(p) })
}

// conclude records what held in a search that found no counterexample.
func (r *rules) conclude() {
	s := &r.search
	s.Held = r.properties()
	if i := slices.Index(s.Held, Termination); i >= 0 && !r.goodRun {
		s.Held = slices.Delete(s.Held, i, i+1)
		s.remark = "no run searched met the global predicate"
		if len(r.predicate.Global) == 0 {
			s.remark = "the algorithm states no global predicate"
		}
	}
}
