package sim

import (
	"slices"

	"github.com/heardof/heardof/log"
)

// These are for runs with [Options.Witnesses]: the operator's changes of role, the checks of what a
// witness gets and drops, and the trials of what it promises.

// witnessing is how a node is set up as a witness.
type witnessing struct{ witness, noFSM bool }

// drawWitness returns the settings of a node that founds or joins as a witness.
func (w *world) drawWitness() witnessing { return witnessing{true, w.chance(0.3)} }

func (n *node) stateless() bool { return n.up() && n.status.Stateless }

// changeRole makes a member a witness or a full member, swaps two, or adds a standby as a witness.
func (w *world) changeRole() {
	places := w.history.latest().Places
	if len(places) == 0 {
		return
	}
	p := &plan{slots: len(w.history.slots)}
	for _, i := range w.rng.Perm(len(places))[:min(len(places), pick(w, 1, 1, 2))] {
		role := log.Witness
		if places[i].Role == log.Witness {
			role = pick(w, log.Voter, log.Voter, log.Voter, log.NonVoter)
		}
		p.changes = append(p.changes, log.MemberChange{ID: places[i].Member.ID, Role: role})
	}
	if w.roomy() && w.chance(0.25) {
		w.addStandby(p, log.Witness)
	}
	w.pursue(p)
}

// turnAway fails the calls at a witness, as package rsm does.
func (n *node) turnAway() {
	if n.status.Stateless {
		n.waiting, n.submitting, n.wantRead, n.wantTerm = nil, nil, false, false
	}
}

// checkGiven sees each commit that a runtime gets.
func (n *node) checkGiven(c log.Commit) {
	switch {
	case c.Restore != nil && c.Restore.Checkpoint:
		n.violate("witness", "%s is to restore the checkpoint of slot %d", n.id, c.Slot)
	case !c.Stateless && n.noFSM:
		n.violate("witness", "%s has no state machine, and is given slot %d", n.id, c.Slot)
	case c.Stateless && (len(c.Bundles) > 0 || c.Restore != nil || c.Capture != nil):
		n.violate("witness", "%s is given more than lost bundles and reads", n.id)
	}
}

// checkWitness sees each change of a node's status.
func (n *node) checkWitness(was *log.Status) {
	st := &n.status
	if was.Stateless && !st.Stateless && was.Decided > 0 {
		n.stats.Promotions++
	}
	if st.Epoch == 0 || st.Epoch > uint64(len(n.history.epochs)) || st.Counts.Campaigns == was.Counts.Campaigns || st.Epoch != was.Epoch {
		return
	}
	if n.history.epochs[st.Epoch-1].roleOf(n.id) == log.Witness {
		n.violate("witness", "%s has opened a phase as a witness", n.id)
	}
}

// checkCheckpoint requires that a witness drops only what some member with a state has stored, and
// that it drops what a full voter lacks only past its bound, or where it has no choice.
func (n *node) checkCheckpoint(slot uint64, before *log.Stored) {
	n.stats.Checkpoints++
	latest := before.Identity.Latest
	held, lacking := false, ""
	for _, other := range n.nodes {
		stored, err := other.store.Load()
		n.must(err)
		held = held || other.everHeld >= slot || (other != n && stored.Decided >= slot && !other.noFSM && !stored.Snapshot.Checkpoint) ||
			(!other.stateless() && other.up() && stored.Decided >= slot)
		if stored.Decided < slot && !other.store.rolledBack && !other.gone && !other.twin &&
			slices.Contains(latest.Places, log.Place{Member: other.member, Role: log.Voter}) {
			lacking = other.id
		}
	}
	if !held {
		n.violate("witness", "%s drops the log up to slot %d, which no full member has stored", n.id, slot)
	}
	jumped, damaged := slot > before.Decided, len(n.store.rottenSlots) > 0 || n.status.Counts.Repairs > 0
	if lacking != "" && n.witnessBytes == roomyLog && !jumped && !damaged && latest.Epoch == n.history.latest().Epoch {
		n.violate("witness", "%s drops the log up to slot %d within its bound, and %s lacks it", n.id, slot, lacking)
	}
}

// roomyLog is a bound on a witness's log that no run reaches, though it drops that log in small steps.
const roomyLog = 400_000

// stranded reports whether a witness has dropped log that no running member with a state has, because
// a fault has struck one that had it. If none has, the protocol has lost that log, which is no excuse.
func (w *world) stranded() bool {
	var held, dropped uint64
	for _, n := range w.present() {
		if !n.up() {
			continue
		}
		switch st := n.replica.Status(); {
		case !w.history.latest().hasID(n.id):
		case st.Stateless:
			dropped = max(dropped, st.Compacted)
		default:
			held = max(held, st.Decided)
		}
	}
	return dropped > held && slices.ContainsFunc(w.nodes, func(n *node) bool {
		return n.everHeld >= dropped && (!n.up() || n.status.Mending || n.store.rolledBack)
	})
}

// tryWitnesses is the trial of a cluster that has witnesses.
func (w *world) tryWitnesses(voters []*node) {
	full := slices.DeleteFunc(slices.Clone(voters), (*node).stateless)
	w.rng.Shuffle(len(full), func(i, j int) { full[i], full[j] = full[j], full[i] })
	switch latest := w.history.latest(); {
	case w.chance(0.1):
		w.refound(full)
	case latest.Crashes == 0 || len(voters) < len(latest.voters) || !w.roomy():
	case len(full) >= 3 && w.chance(0.3): // of which the others are a majority, whatever the witnesses
		w.diverge(full)
	case w.chance(0.6):
		w.passOn(full, latest.Crashes)
	default:
		pick(w, w.rollBack, w.moveMost, w.leaveOneHub, w.restartInTurn, w.displace, w.wipeInTurn, w.thinLinks, w.stickDisk, w.reapDead)(voters)
	}
}

// passOn has as many full voters miss writes as may fail, and then return as the others are lost. Within
// its bound a witness must get the cluster going with every write. Past it, nobody may serve an old
// state, and all must say whom they wait for.
func (w *world) passOn(full []*node, crashes int) {
	w.weather = fair
	w.runFor(6 * tick)
	away, present := full[:min(crashes, len(full)-1)], full[min(crashes, len(full)-1):]
	for _, n := range away {
		n.crash()
	}
	for range pick(w, 3, 30, 2*window) {
		w.serveAt(present[:1], "some full voters crashed")
	}
	present[0].ask(log.Request{Kind: log.Compact})
	w.serveAt(present[:1], "a snapshot was asked for")
	w.runFor(3 * log.SuspectTicks * tick)
	warned := present[0].replica.Status().Indispensable
	for _, n := range present[:min(crashes, len(present))] {
		n.crash()
	}
	for _, n := range away {
		n.start()
	}
	if !w.stranded() {
		w.stats.PassedOn++
		w.serveAt(away, "the voters that had the last writes were lost")
		return
	}
	if w.witnessBytes == roomyLog || (len(present) == 1 && warned != present[0].id) {
		w.violate("witness", "%s is stranded, with a bound of %d and a warning for %q:%s", away[0].id, w.witnessBytes, warned, w.describe())
	}
	w.stats.Strandings++
	for _, n := range away {
		n.wantRead = true
	}
	w.runFor(4 * log.SuspectTicks * tick)
	for _, n := range away {
		if st := n.replica.Status(); n.answered() || st.Ready || st.Obstacle == nil {
			w.violate("witness", "%s lacks writes that no running member has, and does not wait for them:%s", n.id, w.describe())
		}
	}
	w.recoverFully()
}
