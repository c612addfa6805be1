package ledger

import (
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log/internal/members"
)

var origin = members.Member{ID: "a", Incarnation: 1}

func ofOrigin(sequence uint64) ID { return ID{origin.Incarnation, 1, sequence} }

func inOrder(sequence uint64, text string) []byte {
	return PackOrdered(ofOrigin(sequence), sequence-1, []Command{{Data: []byte(text)}})
}

// entered returns the commands that a batch commits.
func entered(l *Ledger, bundles ...[]byte) (texts string) {
	for _, b := range l.Enter(1, slices.Concat(bundles...), func(ID) uint64 { return 0 }).Bundles {
		for _, c := range b.Commands() {
			texts += string(c.Data)
		}
	}
	return texts
}

func ofOneMember() *Ledger {
	l := &Ledger{}
	l.Found(members.Founding{Founders: []members.Member{origin}})
	return l
}

func TestAnOrderedBundleIsPassedOverUntilTheOneBeforeHasCommitted(t *testing.T) {
	l := ofOneMember()
	if got := entered(l, inOrder(2, "b"), inOrder(1, "a"), inOrder(3, "c"), inOrder(2, "b"), inOrder(1, "a"), inOrder(3, "c")); got != "abc" {
		t.Errorf("it commits %q", got)
	}
}

func TestAReplacedDirectorysOrderedBundlesCommitNoMore(t *testing.T) {
	l := ofOneMember()
	swap := members.With(l.Latest(), members.Place{Member: members.Member{ID: "a", Incarnation: 2}, Role: members.Voter})
	if got := entered(l, inOrder(1, "a"), PackChange(ofOrigin(3), swap), inOrder(2, "b")); got != "a" {
		t.Errorf("it commits %q", got)
	}
}

func TestAStragglingBidBeginsNoTerm(t *testing.T) {
	l := ofOneMember()
	entered(l, PackBid(ofOrigin(1), Bid{Epoch: 2, Phase: 1, Tag: 7}), PackBid(ofOrigin(2), Bid{Epoch: 1, Phase: 9, Tag: 7}))
	if got := l.Term(); got.Number != 1<<20|7 || got.By != ofOrigin(1) {
		t.Errorf("the term is %+v", got)
	}
}

func TestOnlyALedgerOfVersionOneCanBeReadAsOne(t *testing.T) {
	l := ofOneMember()
	if _, err := codec.Decode[state](l.Encode()); err != nil {
		t.Error(err)
	}
	entered(l, PackRaise(ofOrigin(1), Raise{Protocol: 2, Epoch: 1}), PackBid(ofOrigin(2), Bid{Epoch: 1}))
	encoded, restored := l.Encode(), &Ledger{}
	if _, err := codec.Decode[state](encoded); err == nil {
		t.Error("the first release would read it")
	}
	if err := restored.Restore(encoded); err != nil || restored.Protocol() != 2 || restored.Term() != l.Term() {
		t.Errorf("it is restored as %+v: %v", restored, err)
	}
	if encoded[1]++; !strings.Contains(restored.Restore(encoded).Error(), "protocol version 3") {
		t.Error("a later version is not named")
	}
}

func TestMalformedBundlesOfVersionTwoAreRefused(t *testing.T) {
	for name, b := range map[string][]byte{
		"after itself":      PackOrdered(ofOrigin(1), 1, nil),
		"no predecessor":    withHeader(make([]byte, bundleHeader+afterBytes-1), ofOrigin(1), kindOrdered, 0),
		"a missing command": withHeader(PackOrdered(ofOrigin(1), 0, nil), ofOrigin(1), kindOrdered, 1),
		"an empty bid":      withHeader(make([]byte, bundleHeader), ofOrigin(1), kindBid, 0),
		"a later version":   PackRaise(ofOrigin(1), Raise{Protocol: 3}),
	} {
		if WellFormed(b) {
			t.Errorf("%s is well formed", name)
		}
	}
}
