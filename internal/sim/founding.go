package sim

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/log"
)

// stranger is an ID that no node has.
const stranger = "nobody"

func (w *world) newFounders() {
	w.nodes, w.founders = nil, nil
	for i := range w.Nodes {
		n := w.newNode(fmt.Sprintf("n%02d", i), log.Found)
		if (i+int(w.Seed))%w.Nodes < w.Witnesses {
			n.witnessing = w.drawWitness()
		}
		n.prepare()
		w.founders = append(w.founders, n.id)
	}
	w.drawCallers()
}

// empty gives a founder that has not formed a new directory.
func (n *node) empty() {
	n.crash()
	n.store, n.saved = &disk{}, nil
}

// prepare gives a founder the directory that it should begin with.
func (n *node) prepare() {
	if n.empty(); n.backup != nil && !n.noFSM { // a witness may have it, and need not
		n.restoreBackup()
	}
}

// misfound now and then begins a cluster with an operator's mistake. The founders
// must say what is wrong and form nothing, and must form once it is mended.
func (w *world) misfound() {
	mistakes, rate := []func(){w.listOtherMembers, w.nameOtherAlgorithm, w.emptyWhileForming}, 0.1
	if w.callers != nil {
		mistakes[0], rate = w.callTwice, 0.3
	}
	if w.backup != nil {
		mistakes, rate = []func(){w.forgetBackup, w.emptyWhileForming}, 0.4
	}
	if w.Nodes == 1 || !w.chance(rate) {
		return
	}
	w.weather, w.history.misfounded = fair, true
	pick(w, mistakes...)()
	w.runFor(tick) // in which the last greetings of the mistaken arrive
	w.startAll()
	if !w.runUntil(patience, func() bool { return !slices.ContainsFunc(w.nodes, func(n *node) bool { return !n.formed() }) }) {
		w.violate("forming", "%v after the mistake was mended:%s", patience, w.describe())
	}
	w.history.misfounded = false
}

func (w *world) startAll() {
	for _, n := range w.nodes {
		n.start()
	}
}

// demandObjection requires that the nodes give the reason for as long as it
// holds, and that no cluster forms.
func (w *world) demandObjection(nodes []*node, reason string) {
	w.startAll()
	for range 3 {
		w.runFor(w.hearsay(log.SuspectTicks * tick))
		if !w.history.cluster.IsZero() {
			w.violate("forming", "a cluster formed where the founders should say %q", reason)
		}
		for _, n := range nodes {
			if p := n.status.Problem; p == nil || !strings.Contains(p.Error(), reason) {
				w.violate("forming", "%s should say %q, and says: %v", n.id, reason, p)
			}
		}
	}
}

// listOtherMembers gives one founder a stranger in the place of another.
func (w *world) listOtherMembers() {
	order := w.rng.Perm(w.Nodes)
	odd, founders := w.nodes[order[0]], slices.Clone(w.founders)
	founders[order[1]] = stranger
	w.tracef("%s takes the founders to be %s", odd.id, founders)
	w.stats.OtherMembers++
	odd.mistake = func(c *log.Config) { c.Founders = founders }
	objectors := w.nodes
	if w.Nodes == 2 { // the odd one hears from nobody on its list, and only waits
		objectors = []*node{w.nodes[order[1]]}
	}
	w.demandObjection(objectors, "disagree on the members")
	odd.crash()
	odd.mistake = nil
}

func (w *world) nameOtherAlgorithm() {
	odd, other := pick(w, w.nodes...), w.anAlgorithm().Name()
	if other == w.Algorithm.Name() {
		return
	}
	w.tracef("%s takes the algorithm to be %s", odd.id, other)
	w.stats.OtherAlgorithms++
	odd.mistake = func(c *log.Config) { c.Algorithm = other }
	w.demandObjection(w.nodes, "disagree on the algorithm")
	odd.crash()
	odd.mistake = nil
}

func (w *world) forgetBackup() {
	odd := pick(w, w.nodes...)
	if w.Witnesses > 0 {
		return // they go by the others' backup, and so may not object
	}
	w.tracef("%s is not restored from the backup", odd.id)
	w.stats.OtherBackups++
	odd.empty()
	w.demandObjection(w.nodes, "the same backup")
	odd.prepare()
}

// emptyWhileForming replaces a directory that the first pledge has just named.
func (w *world) emptyWhileForming() {
	pledged := func(n *node) bool {
		stored, err := n.store.Load()
		return err == nil && len(stored.Identity.Founding.Founders) > 0
	}
	w.startAll()
	if !w.runUntil(patience, func() bool { return slices.ContainsFunc(w.nodes, pledged) }) {
		w.violate("forming", "no founder has pledged after %v:%s", patience, w.describe())
	}
	odd := pick(w, slices.DeleteFunc(slices.Clone(w.nodes), pledged)...)
	w.tracef("%s is emptied while the cluster forms", odd.id)
	w.stats.OtherDirectories++
	odd.prepare()
	w.demandObjection(w.nodes, "empty every founder's directory")
	for _, n := range w.nodes {
		n.prepare()
	}
}
