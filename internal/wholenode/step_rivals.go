package wholenode

import (
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/rsm"
)

func (w *world) startRival(host *memnet.Host, dir *directory, cfg rsm.Config) *process {
	p, err := w.launch(rival, host, dir, cfg)
	if err != nil {
		w.giveUp(SaysWhy, "a second %s does not open, though nobody has refused it yet: %v", cfg.ID, err)
	}
	return p
}

// startSecondNode runs an empty directory or a copy beside a member until it is
// refused. Then it gets its chance: the member stops, and the second node may restart.
func (w *world) startSecondNode() bool {
	w.settle()
	m, host := w.victim(), w.network.AddHost()
	dir := w.replacementFor(m)
	if w.chance(0.4) {
		dir = w.copyOf(m)
		w.linger(3)
	}
	cfg := w.settings(m, dir.finds, host)
	p := w.startRival(host, dir, cfg)
	// A problem may show before the refusal is final, so the member answers for the whole time.
	w.sleep(5*w.timeout + 20*w.slowestDelay())
	if !w.await(time.Second, func() bool { return p.node.Status().Problem != nil || p.node.Err() != nil }) {
		w.violate(SaysWhy, "a second node under a live ID reports no problem: %s", p.describe())
	}
	if w.chance(0.3) {
		bystander := pick(w.dice, w.others(m)...)
		w.stop(bystander)
		w.start(bystander)
	}
	if w.chance(0.8) {
		w.stop(m)
	}
	if w.chance(0.4) {
		w.halt(p, pick(w.dice, shutDown, killed))
		var err error
		if p, err = w.launch(rival, host, dir, cfg); err != nil {
			w.trace.act("the refused %s does not open: %v", m.id, err)
			return true
		}
	}
	w.sleep(6 * w.timeout)
	if w.chance(0.5) {
		w.startAll()
		w.expectService()
	}
	w.halt(p, shutDown)
	return true
}
