package explore

import (
	"slices"
	"strings"
)

// goal is something that shows, when a run reaches it, that the search is not vacuous.
type goal struct {
	name    string
	reached func(run []*fact) bool
	// deviations is how many a run needs to reach it. A search with fewer is excused.
	deviations int
}

func (g goal) deviating() goal {
	g.deviations = 1
	return g
}

// some is a goal that one fact reaches.
func some(name string, holds func(*fact) bool) goal {
	return goal{name: name, reached: func(run []*fact) bool { return slices.ContainsFunc(run, holds) }}
}

// pair is a goal that two facts reach together. The first comes earlier in the run.
func pair(name string, first func(*fact) bool, second func(first, f *fact) bool) goal {
	return goal{name: name, reached: func(run []*fact) bool {
		for i, f := range run {
			if first(f) && slices.ContainsFunc(run[i+1:], func(g *fact) bool { return second(f, g) }) {
				return true
			}
		}
		return false
	}}
}

func (f *fact) says(step uint64) bool { return f.kind == said && f.round%phaseLength == step }

// votesFor reports whether f is a peer's vote for a coordinator, given that a, b and c are the voters.
func (f *fact) votesFor(coordinator place) bool {
	return f.says(ackStep) && place(f.round/phaseLength%size) == coordinator
}

// rivals reports whether two nodes propose for one slot in f and g.
func rivals(f, g *fact) bool { return g.says(voteStep) && g.slot == f.slot && g.node != f.node }

func proposes(f *fact) bool   { return f.says(voteStep) }
func isCrash(f *fact) bool    { return f.kind == crashed }
func isChange(f *fact) bool   { return f.kind == composed && f.epoch == 2 }
func inNewEpoch(f *fact) bool { return f.kind == governed && f.value == secondEpoch }
func forA(f *fact) bool       { return f.votesFor(a) }

const (
	secondEpoch = "epoch 2"
	// lastCommandSlot is above the slots that the commands and the change take in the old epoch.
	lastCommandSlot = 8
)

func commits(command string, slot uint64) goal {
	return some(command+" commits in slot "+numeral(slot), func(f *fact) bool {
		return f.kind == committed && f.slot == slot && strings.Contains(f.value, command)
	})
}

var (
	orderGoals = []goal{commits(red, 1), commits(blue, 1), commits(red, 2), commits(blue, 2)}

	rivalGoals = []goal{
		pair("a and b both get votes", forA, func(_, g *fact) bool { return g.votesFor(b) }),
		pair("a and b both get votes in one slot", forA, func(f, g *fact) bool { return g.votesFor(b) && g.slot == f.slot }).deviating(),
		pair("a coordinator takes up its rival's proposal", proposes, func(f, g *fact) bool { return rivals(f, g) && g.value == f.value }).deviating(),
		pair("rivals propose different values for one slot", proposes, func(f, g *fact) bool { return rivals(f, g) && g.value != f.value }).deviating(),
	}

	crashGoals = []goal{
		pair("a replica votes after its restart", isCrash, func(f, g *fact) bool { return g.says(ackStep) && g.node == f.node }),
		pair("a replica coordinates after its restart", isCrash, func(f, g *fact) bool { return proposes(g) && g.node == f.node }),
		some("a crash loses an unsynced vote or promise", func(f *fact) bool { return isCrash(f) && f.text == lostVote }).deviating(),
	}

	newEpochCommits = pair("a command commits in the new epoch", inNewEpoch, func(f, g *fact) bool { return g.kind == committed && g.slot == f.slot && g.value != noCommand })
	rivalEndsEpoch  = pair("rivals propose for one of the no-ops that end the old epoch", func(f *fact) bool { return proposes(f) && f.slot > lastCommandSlot }, rivals).deviating()
	removedStops    = some("the removed member stops", func(f *fact) bool { return f.kind == stopped })
)

func removes(p place) goal {
	return some("the removal of "+p.String()+" is decided", func(f *fact) bool { return isChange(f) && !slices.Contains(membersOf(f.value), p.String()) })
}
