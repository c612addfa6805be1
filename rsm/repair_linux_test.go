package rsm

import (
	"syscall"
	"testing"
	"time"
)

func TestReadsThatFailForAMomentCostAMemberNeitherItsDataNorItsVote(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(_ *testing.T, v *virtual) {
		v.up()
		want := v.fill("a", 3, 1)
		v.stop("a")
		undo := v.makeUnreadable("a", "*.journal")
		time.AfterFunc(10*v.nodes["b"].cfg.FailureTimeout, func() {
			v.wantAsides(0, "a")
			undo()
		})
		v.start("a")
		time.Sleep(time.Minute)
		v.stop("b")
		v.propose("a", "with its own vote")
		v.wantEverywhere(append(want, "with its own vote")...)
	})
}

func TestMembersThatCanReadAgainRestoreTheirQuorum(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		want := v.fill("a", 3, 1)
		v.stop("b", "c")
		undoB, undoC := v.makeUnreadable("b", "*.journal"), v.makeUnreadable("c", "*.journal")
		v.start("b", "c")
		undoC()
		wantError(t, v.awaitStop("b"), "if the disk was only out of reach", syscall.EIO)
		v.propose("c", "with its own vote")
		undoB()
		v.start("b")
		v.wantEverywhere(append(want, "with its own vote")...)
		v.wantAsides(0, v.ids...)
	})
}
