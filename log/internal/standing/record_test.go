package standing

import (
	"math"
	"testing"
)

// directory stands for a store: it starts, writes and votes as a replica's does.
type directory struct {
	past    Past // as stored
	told    Past // as of its start
	start   Start
	began   uint64
	voted   uint64
	session *uint64 // the clock, which copies share
}

func newDirectory() *directory {
	d := &directory{past: Past{Whole: true}, session: new(uint64)}
	return d.restart()
}

func (d *directory) restart() *directory {
	*d.session++
	d.past = d.past.Ended(Start{Session: d.start.Session, Writes: d.start.Writes})
	d.told, d.began, d.voted = d.past, d.start.Writes, 0
	d.start = Start{Session: *d.session, Nonce: *d.session + 1000, Writes: d.began + 1}
	return d
}

func (d *directory) vote() *directory {
	if d.voted == 0 {
		d.past = d.past.With(d.start)
	}
	d.start.Writes++
	d.voted = d.start.Writes
	return d
}

func (d *directory) copy() *directory {
	c := *d
	return &c
}

func (d *directory) voice() Voice {
	return Voice{Start: d.start, Began: d.began, Voted: d.voted, Past: &d.told}
}

func want(t *testing.T, r *Record, v Voice, held bool, want Judgement) {
	t.Helper()
	before := *r
	if got, _ := r.Judge(v, held, false); got != want {
		t.Fatalf("the judgement is %d, want %d", got, want)
	}
	if want > Successor && *r != before {
		t.Fatalf("a start that was refused changed the record from %+v to %+v", before, *r)
	}
}

func TestARestartSucceedsItsLastStartOnceThatIsGone(t *testing.T) {
	d, r := newDirectory().vote(), &Record{}
	want(t, r, d.voice(), false, Successor)
	want(t, r, d.vote().voice(), true, Same)
	next := d.restart().voice()
	want(t, r, next, true, Rival)
	next.Past = nil
	want(t, r, next, false, Unknown)
	want(t, r, d.voice(), false, Successor)
}

func TestAnOldCopyStaysOutdatedHoweverOftenItStartsOrVotes(t *testing.T) {
	d, r := newDirectory().vote(), &Record{}
	old := d.copy()
	want(t, r, d.vote().voice(), false, Successor)
	for range 10 * maxPast {
		want(t, r, old.restart().voice(), false, Outdated)
	}
	for range maxPast - 1 {
		want(t, r, old.vote().restart().voice(), false, Outdated)
	}
	want(t, r, d.restart().voice(), false, Successor)
}

func TestAPeerThatMeetsOnlyALaterStartStillKnowsTheVotesBeforeIt(t *testing.T) {
	d, r := newDirectory().vote(), &Record{}
	old := d.copy()
	want(t, r, d.vote().restart().restart().voice(), false, Successor)
	want(t, r, old.restart().voice(), false, Outdated)
}

func TestACopyThatCastNoVoteLeavesItsOriginalOnlyInDoubt(t *testing.T) {
	d, r := newDirectory().vote(), &Record{}
	want(t, r, d.voice(), false, Successor)
	idle := d.copy()
	want(t, r, idle.restart().restart().voice(), false, Successor)
	want(t, r, d.voice(), false, Doubtful)
	if j, _ := r.Judge(d.voice(), false, true); j != Successor {
		t.Fatalf("with others vouching for it, the original gets %d", j)
	}
	want(t, r, d.restart().voice(), false, Successor)
	r.Judge(idle.voice(), false, true)

	want(t, r, idle.restart().vote().voice(), false, Successor)
	want(t, r, d.restart().voice(), false, Outdated)
}

func TestAPeerThatWasAwayForLongerThanThePastReachesTakesTheDirectoryBack(t *testing.T) {
	d, r := newDirectory().vote(), &Record{}
	want(t, r, d.voice(), false, Successor)
	for range 2 * maxPast {
		d.restart().vote()
	}
	if want(t, r, d.restart().voice(), false, Successor); len(d.past.Starts) != maxPast {
		t.Errorf("the past has %d starts", len(d.past.Starts))
	}
}

func TestOnlyAVoteIsNews(t *testing.T) {
	d, r := newDirectory(), &Record{}
	r.Judge(d.voice(), false, false)
	d.start.Writes++
	if _, news := r.Judge(d.voice(), true, false); news {
		t.Error("a write without a vote is news")
	}
	if _, news := r.Judge(d.vote().voice(), true, false); !news {
		t.Error("a vote is no news")
	}
}

func TestAnEarlierReleaseIsJudgedByItsCountOfWrites(t *testing.T) {
	counted := func(session, began uint64) Voice {
		return Voice{Start: Start{session, session, began + 5}, Began: began, Counted: true}
	}
	r := &Record{}
	want(t, r, counted(1, 0), false, Successor)
	want(t, r, counted(2, 4), false, Outdated)
	want(t, r, counted(3, 5), false, Successor)

	upgraded := func(session, writes uint64) Voice {
		past := Past{}.Ended(Start{Session: session, Writes: writes})
		return Voice{Start: Start{9, 9, writes + 1}, Began: writes, Past: &past}
	}
	want(t, r, upgraded(3, 9), false, Outdated)
	r.Holder.Writes = math.MaxUint64 // as it stored on meeting a copy
	want(t, r, upgraded(2, 50), false, Outdated)
	want(t, r, upgraded(3, 10), false, Successor)
}
