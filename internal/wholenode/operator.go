package wholenode

// step is one thing that an operator does. It may leave faults behind, for the
// next steps to overlap with. One that needs a healthy cluster settles it first.
type step[T any] struct {
	name   string
	weight int
	// take returns false, having changed nothing that matters, if the step does
	// not suit the cluster as it is.
	take func(T) bool
}

var steps = []step[*world]{
	{"stop", 3, (*world).stopOne},
	{"restart", 4, (*world).restartSome},
	{"hang", 2, (*world).hangDisk},
	{"spare", 2, (*world).useSpare},

	{"wipe", 4, (*world).wipe},
	{"wipe-without-quorum", 1, (*world).wipeWithoutQuorum},
	{"rolling-wipe", 2, (*world).wipeInTurn},
	{"unmounted", 4, (*world).startUnmounted},
	{"old-copy", 2, (*world).restoreOldCopy},
	{"old-copy-quorum", 2, (*world).restoreAmongLaggards},

	{"clone", 3, (*world).openClones},
	{"second-node", 3, (*world).startSecondNode},
	{"other-cluster", 2, (*world).reuseAddress},
	{"sole-founder", 6, (*world).emptySoleFounder},
	{"sole-founder-first", 4, (*world).startSoleFounderFirst},
	{"found-again", 2, (*world).foundAgain},
	{"pinned", 1, (*world).emptyPinnedFounders},

	{"join", 1, (*world).joinOne},
	{"remove", 1, (*world).removeOne},
	{"dead", 6, (*world).leaveDead},
	{"change-members", 3, (*world).changeMembers},
	{"stand-by", 3, (*world).standByAfterRemoval},
	{"witness", 3, (*world).useWitness},
	{"move", 2, (*world).move},

	{"partition", 3, (*world).partition},
	{"topology", 4, (*world).shapeNetwork},
	{"bulk-cut", 2, (*world).cutBulkLanes},
	{"slow-links", 2, (*world).slowLinks},
	{"reset", 1, (*world).resetConnections},
}

// operate is a whole run.
func (w *world) operate() {
	w.found()
	for left := 1 + w.IntN(3); left >= 0; left-- {
		takeStep(w.run, w, steps)
		// Without the wait for service, the next step hits a cluster that is still recovering.
		if left == 0 || w.chance(0.7) {
			w.expectService()
		}
		if m := pick(w.dice, w.members...); m.intact() && w.chance(0.3) {
			m.shelf = append(m.shelf, w.copyOf(m))
		}
		w.linger(2)
	}
	w.begin("end")
	w.settle()
	w.demand(Serves, w.patience(), w.members...)
}

// takeStep draws steps until one suits.
func takeStep[T any](r *run, on T, steps []step[T]) {
	var urn []step[T]
	for _, s := range steps {
		for range s.weight {
			urn = append(urn, s)
		}
	}
	for {
		s := pick(r.dice, urn...)
		if r.begin(s.name); s.take(on) {
			r.result.Steps[s.name]++
			return
		}
		r.trace.act("the step does not suit the cluster as it is")
	}
}

func (r *run) begin(name string) {
	r.trace.act("== %s", name)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.step = name
}

// one returns one of the members that pass all tests, or nil.
func (w *world) one(tests ...func(*member) bool) *member {
	if fit := those(w.members, tests...); len(fit) > 0 {
		return pick(w.dice, fit...)
	}
	return nil
}

// some returns from one to all of the members, in any order.
func (w *world) some(members []*member) []*member {
	return shuffled(w.dice, members)[:1+w.IntN(len(members))]
}

// coordinator returns the member that some node takes for the coordinator, or else any.
func (w *world) coordinator() *member {
	for _, m := range those(w.members, (*member).works) {
		id := m.process.node.Status().Coordinator
		if named := those(w.members, func(c *member) bool { return c.id == id }); len(named) > 0 {
			return named[0]
		}
	}
	return w.one()
}

// victim returns any member, but the coordinator more often than the others.
func (w *world) victim() *member { return pick(w.dice, w.coordinator(), w.one(), w.one()) }
