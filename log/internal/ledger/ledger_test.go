package ledger_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log/internal/ledger"
	"github.com/heardof/heardof/log/internal/members"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/wire"
	"github.com/heardof/heardof/rounds"
)

func founded() *ledger.Ledger {
	var l ledger.Ledger
	l.Found(pt.Founding("a b"))
	return &l
}

func id(origin string, session, sequence uint64) ledger.ID {
	return ledger.ID{Origin: pt.Member(origin).Incarnation, Session: session, Sequence: sequence}
}

// bundle has one command for each word.
func bundle(id ledger.ID, words string) ledger.Packed {
	var commands []ledger.Command
	for word := range strings.FieldsSeq(words) {
		commands = append(commands, ledger.Command{Data: []byte(word)})
	}
	return ledger.Pack(id, commands)
}

// enter returns the commands that a slot gives, each after its index.
func enter(l *ledger.Ledger, slot uint64, bundles ...ledger.Packed) string {
	var got []string
	for _, b := range l.Enter(slot, slices.Concat(bundles...), func(ledger.ID) uint64 { return 0 }).Bundles {
		for index, c := range b.Commands() {
			got = append(got, fmt.Sprintf("%d:%s", index, c.Data))
		}
	}
	return strings.Join(got, " ")
}

func TestABundleThatIsDecidedTwiceCommitsOnceInWhateverOrder(t *testing.T) {
	l := founded()
	first, second, other := bundle(id("a", 1, 1), "x y"), bundle(id("a", 1, 2), "z"), bundle(id("b", 1, 1), "w")
	pt.Equal(t, "slot 1", enter(l, 1, second, second), "1:z")
	pt.Equal(t, "slot 2", enter(l, 2, second, first, other), "2:x 3:y 4:w")
	pt.Equal(t, "slot 3", enter(l, 3, first, second, other), "")
	pt.Equal(t, "the index", l.Index(), 4)
}

func TestARestoredLedgerSkipsWhatTheOriginalHadCommitted(t *testing.T) {
	l, restored := founded(), &ledger.Ledger{}
	first, second, third := bundle(id("a", 1, 1), "x"), bundle(id("a", 1, 2), "y"), bundle(id("a", 1, 3), "z")
	enter(l, 1, first, third)
	testkit.Must(t, restored.Restore(l.Encode()))
	for _, l := range []*ledger.Ledger{l, restored} {
		pt.Equal(t, "slot 2", enter(l, 2, first, second, third), "3:y")
	}
	pt.True(t, "a cut encoding is refused", restored.Restore(l.Encode()[:9]) != nil)
	pt.Equal(t, "the restored ledger", restored.Encode(), l.Encode())
}

func TestBundlesOfStrangersOfEarlierStartsOrBeyondTheSpanAreSkipped(t *testing.T) {
	l := founded()
	pt.Equal(t, "the start 5", enter(l, 1, bundle(id("a", 5, 1), "x")), "1:x")
	pt.Equal(t, "the start 4", enter(l, 2, bundle(id("a", 4, 2), "x")), "")
	pt.Equal(t, "a stranger", enter(l, 3, bundle(id("a'", 5, 2), "x")), "")
	pt.True(t, "the span ends 64 after the last in order", l.Admits(id("a", 5, 65)) && !l.Admits(id("a", 5, 66)))
	pt.Equal(t, "the start 6", enter(l, 4, bundle(id("a", 6, 1), "y")), "2:y")
	session, known := l.Session(pt.Member("a").Incarnation)
	pt.True(t, "the ledger knows the latest start", known && session == 6)
}

func TestAChangeTakesEffectOneWindowAfterItsSlot(t *testing.T) {
	l := founded()
	enter(l, 10, ledger.PackChange(id("a", 1, 1), members.Without(l.Latest(), "b")))
	pt.Equal(t, "the epoch of the window's last slot", l.ConfigurationOf(10+members.Window-1).Epoch, 1)
	pt.Equal(t, "the epoch of the next", l.ConfigurationOf(10+members.Window).Epoch, 2)
}

func TestOnlyAChangeThatFollowsTheEpochInForceCounts(t *testing.T) {
	l := founded()
	enter(l, 1, ledger.PackChange(id("a", 1, 1), pt.Configuration(2, "a")))
	enter(l, 2, ledger.PackChange(id("a", 1, 2), pt.Configuration(3, "a c"))) // epoch 2 is not in force yet
	enter(l, 100, ledger.PackChange(id("b", 1, 1), pt.Configuration(2, "b"))) // it lost to the first
	pt.Equal(t, "the members", l.Latest().Places, pt.Configuration(2, "a").Places)
	pt.True(t, "b may still commit", l.Admits(id("b", 1, 2)))

	enter(l, 101, ledger.PackChange(id("a", 1, 3), pt.Configuration(3, "a c")))
	pt.True(t, "two epochs on, b is forgotten and c is known", !l.Admits(id("b", 1, 2)) && l.Admits(id("c", 1, 1)))
	pt.True(t, "the record of a is kept", !l.Admits(id("a", 1, 1)))
}

func TestACommitCarriesKeysAndTheProposersNumberAndGoesOnFromASeed(t *testing.T) {
	l, command := ledger.At(40), ledger.Command{Key: ledger.Key{7}, Data: []byte("x")}
	l.Found(pt.Founding("a"))
	batch := slices.Concat(ledger.Pack(id("a", 1, 1), nil), ledger.Pack(id("a", 1, 2), []ledger.Command{command}))
	c := l.Enter(2, batch, func(id ledger.ID) uint64 { return id.Sequence })
	pt.True(t, "the empty bundle is left out", len(c.Bundles) == 1 && c.Bundles[0].Own == 2 && c.Commands() == 1)
	pt.Equal(t, "the commands", maps.Collect(c.Bundles[0].Commands()), map[uint64]ledger.Command{41: command})
}

func TestOnlyAWellFormedBatchWithTheRightDigestIsGenuine(t *testing.T) {
	batch, other := bundle(id("a", 1, 1), "x"), bundle(id("a", 1, 1), "y")
	pt.True(t, "a batch and the no-op are genuine", ledger.Genuine(ledger.Digest(batch), batch) && ledger.Genuine(rounds.Value{}, nil))
	pt.True(t, "another's digest is refused", !ledger.Genuine(ledger.Digest(other), batch))
	for _, bad := range [][]byte{batch[:len(batch)-1], batch[:5], ledger.PackChange(id("a", 1, 1), pt.Configuration(2, "b a"))} {
		pt.True(t, "a malformed batch is refused", !ledger.Genuine(ledger.Digest(bad), bad))
	}
}

func TestStoredDecisionsAreIntactUpToTheFirstThatDoesNotMatchItsDigest(t *testing.T) {
	batch := bundle(id("a", 1, 1), "x")
	decisions := []wire.Batch{{Slot: 1, Value: ledger.Digest(batch), Data: batch}, {Slot: 2, Data: batch}, {Slot: 3}}
	pt.Equal(t, "intact", ledger.Intact(decisions), decisions[:1])
}
