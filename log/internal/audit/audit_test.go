package audit_test

import (
	"testing"

	"github.com/heardof/heardof/log/internal/audit"
	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/wire"
)

// auditor has the sum 10×i at each index i up to 9.
func auditor(tolerant bool) *audit.Auditor {
	a := audit.New(0, tolerant)
	for i := range uint64(9) {
		a.Record(wire.Audit{Index: i + 1, Sum: 10 * (i + 1)}, false)
	}
	return a
}

// compare takes in a peer's sum at an index, with the span that a majority confirms.
func compare(a *audit.Auditor, c *audit.Comparison, index, sum uint64, confirmed wire.Span) string {
	news, outvoted := a.Compare(c, &wire.Beat{Audit: wire.Audit{Index: index, Sum: sum}, Confirmed: confirmed})
	switch {
	case outvoted:
		return "stop"
	case news:
		return "news"
	}
	return "nothing"
}

func TestADifferenceStopsAReplicaOnlyIfAMajorityConfirmsThoseCommands(t *testing.T) {
	a, c := auditor(false), &audit.Comparison{}
	pt.Equal(t, "a like sum", compare(a, c, 3, 30, wire.Span{UpTo: 3}), "nothing")
	pt.Equal(t, "an unlike sum", compare(a, c, 5, 51, wire.Span{UpTo: 3}), "news")
	differs, _ := c.Differs()
	pt.Equal(t, "agreed and differing", []wire.Span{c.Agreed(), differs}, []wire.Span{{UpTo: 3}, {After: 3, UpTo: 5}})

	pt.Equal(t, "confirmed up to 4", compare(a, c, 6, 61, wire.Span{UpTo: 4}), "nothing")
	pt.Equal(t, "confirmed after 4", compare(a, c, 7, 71, wire.Span{After: 4, UpTo: 7}), "nothing")
	pt.Equal(t, "confirmed from 3 to 5", compare(a, c, 8, 81, wire.Span{After: 3, UpTo: 5}), "stop")
}

func TestASumFromAPeerThatIsAheadIsComparedOnceTheReplicaGetsThere(t *testing.T) {
	a, c := auditor(false), &audit.Comparison{}
	pt.Equal(t, "index 10, too soon", compare(a, c, 10, 101, wire.Span{}), "nothing")
	pt.Equal(t, "index 11, too soon", compare(a, c, 11, 111, wire.Span{}), "nothing")
	a.Record(wire.Audit{Index: 10, Sum: 100}, false)
	pt.Equal(t, "at the next heartbeat", compare(a, c, 12, 121, wire.Span{}), "news")
}

func TestSumsThatBeganAtDifferentCommandsAgreeWhileTheirOffsetStays(t *testing.T) {
	a, c := auditor(false), &audit.Comparison{}
	for _, index := range []uint64{4, 6} {
		news, _ := a.Compare(c, &wire.Beat{Audit: wire.Audit{Basis: 2, Index: index, Sum: 10*index - 20}})
		pt.True(t, "there is no difference", !news)
	}
	pt.Equal(t, "agreed", c.Agreed(), wire.Span{After: 4, UpTo: 6})
	pt.True(t, "a sum from a snapshot starts the comparisons over", a.Record(wire.Audit{Index: 20}, true))
}

func TestAPeerOfAnotherVersionIsNotCompared(t *testing.T) {
	news, outvoted := auditor(false).Compare(&audit.Comparison{}, &wire.Beat{Version: 1, Audit: wire.Audit{Index: 3}, Confirmed: wire.Span{UpTo: 3}})
	pt.True(t, "its sum shows nothing", !news && !outvoted)
}

func TestAReplicaConfirmsOnlyWhatAMajorityAgreesOn(t *testing.T) {
	confirmed := func(a *audit.Auditor, votes bool) wire.Span {
		var b wire.Beat
		a.Report(&b, []wire.Span{{UpTo: 2}, {After: 1, UpTo: 8}, {}, {UpTo: 6}}, votes, 5)
		return b.Confirmed
	}
	pt.Equal(t, "by a voter", confirmed(auditor(false), true), wire.Span{After: 1, UpTo: 6})
	pt.Equal(t, "by a member without a vote", confirmed(auditor(false), false), wire.Span{After: 1, UpTo: 2})
	pt.Equal(t, "by a tolerant voter", confirmed(auditor(true), true), wire.Span{})
}

func TestATolerantReplicaSeesADifferenceAndGoesOn(t *testing.T) {
	pt.Equal(t, "a confirmed difference", compare(auditor(true), &audit.Comparison{}, 3, 31, wire.Span{UpTo: 3}), "news")
}
