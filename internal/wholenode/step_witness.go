package wholenode

import (
	"context"

	"github.com/heardof/heardof/rsm"
)

// useWitness makes a voter a witness, has it carry writes from one full voter to another, and makes
// it a voter again. Meanwhile it restarts or loses its directory.
func (w *world) useWitness() bool {
	if len(w.voters()) == w.quorum() || w.removeAfter != 0 {
		return false
	}
	w.settle()
	witness := w.victim()
	if !witness.votes() {
		return false
	}
	w.giveRole(witness, rsm.Witness)
	if w.fleet == nil && w.chance(0.3) { // a host loses all its groups or none
		w.trace.act("wipe %s", witness.id)
		w.exchange(witness, w.emptyDirectory(witness.dir.finds))
	}
	w.settle()

	full := shuffled(w.dice, those(w.others(witness), (*member).votes))
	away, lost := full[:len(w.voters())-w.quorum()], full[len(w.voters())-w.quorum():]
	for _, m := range away {
		w.stop(m)
	}
	for range pick(w.dice, 1, 10, 40) {
		w.demand(Serves, w.patience(), lost[0])
	}
	if w.chance(0.5) {
		w.stop(witness)
		w.start(witness)
	}
	for _, m := range lost[:min(len(lost), len(away))] {
		w.stop(m)
	}
	for _, m := range away {
		w.start(m)
	}
	w.demand(Serves, w.patience(), away...)
	if w.chance(0.5) { // otherwise the cluster needs its vote throughout
		w.settle()
	}
	w.giveRole(witness, rsm.Voter)
	w.demand(Serves, w.patience(), witness)
	return true
}

// giveRole changes a member's role through any member that runs, and may restart it meanwhile.
func (w *world) giveRole(m *member, role rsm.Role) {
	via := w.one((*member).up)
	w.trace.act("make %s a %v through %s", m.id, role, via.id)
	ctx, cancel := context.WithTimeout(w.ctx, 2*w.patience())
	defer cancel()
	done, node, change := make(chan error, 1), via.process.node, rsm.MemberChange{ID: m.id, Role: role}
	w.background.Go(func() {
		err := node.ChangeMembers(ctx, change)
		for err != nil && pause(ctx, w.tick()) { // while it restarts there may be no live quorum
			err = node.ChangeMembers(ctx, change)
		}
		done <- err
	})
	if m != via && w.chance(0.4) {
		w.linger(1)
		w.stop(m)
		w.start(m)
	}
	if err := <-done; err != nil {
		w.giveUp(Serves, "%s does not make %s a %v: %v", via.id, m.id, role, err)
	}
}
