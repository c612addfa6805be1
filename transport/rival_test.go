package transport

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func session(s uint64) option { return func(c *Config, _ *timing) { c.Session = s } }

func always(v log.Verdict) option {
	return func(c *Config, _ *timing) { c.Contest = func(_, _ log.Claim) log.Verdict { return v } }
}

func rejections(to chan log.Claim) option {
	return func(c *Config, _ *timing) {
		c.Rejected = func(by string, holder log.Claim) {
			if by == "a" && len(to) == 0 {
				to <- holder
			}
		}
	}
}

func helloInSession(l lane, s uint64) hello {
	h := helloFromB(l)
	h.Session = s
	return h
}

// startHeld starts a, at which session 1 of b holds its ID.
func startHeld(t *testing.T, options ...option) (a *node, addr string, holder log.Claim) {
	t.Helper()
	a, addr = startAlone(t, append(options, silence(never))...)
	h := helloInSession(laneUrgent, 1)
	h.Founders, h.Advertise = 6, testkit.NewPort(t).Addr()
	writeFrames(t, dialAs(t, addr, h), beat(1))
	a.expect(t, 1)
	return a, addr, h.claim()
}

func TestACopyIsDeferredWhileTheOriginalHoldsTheID(t *testing.T) {
	a, addr, _ := startHeld(t)
	port := testkit.NewPort(t)
	twin := startNode(t, "b", port, peers{"a": {addr}}, incarnation(9), session(2))
	_, discovered := twin.Discover(t.Context(), addr)
	for _, err := range []error{testkit.Receive(t, twin.refusals), discovered} {
		if !errors.Is(err, ErrHeld) || !IsRefusal(err) {
			t.Fatalf("the copy got %v", err)
		}
	}
	if slices.Contains(a.peer("b").addrs.list(), port.Addr()) || len(a.events) > 0 {
		t.Fatal("the copy left a trace")
	}
}

func TestANodeWithoutASessionIsNoRival(t *testing.T) {
	a, addr, _ := startHeld(t)
	for _, s := range []uint64{0, 2} {
		writeFrames(t, dialAs(t, addr, helloInSession(laneUrgent, s)), beat(s))
		a.expect(t, s)
	}
}

func TestARejectedRivalLearnsWhoHoldsItsID(t *testing.T) {
	for _, way := range []string{"dials", "discovers", "is dialled"} {
		t.Run(way, func(t *testing.T) {
			a, addr, holder := startHeld(t, always(log.Reject))
			port, rejected := testkit.NewPort(t), make(chan log.Claim, 8)
			twin := startNode(t, "b", port, nil, incarnation(9), session(2), rejections(rejected))
			var err error
			switch way {
			case "dials":
				twin.SetPeers(peers{"a": {addr}})
				err = testkit.Receive(t, twin.refusals)
			case "discovers":
				_, err = twin.Discover(t.Context(), addr)
			default:
				a.SetPeers(peers{"b": {port.Addr()}})
			}
			if got := testkit.Receive(t, rejected); got != holder || errors.Is(err, ErrHeld) {
				t.Fatalf("got %+v and %v, want %+v and a lasting refusal", got, err, holder)
			}
		})
	}
}

func TestAPreferredRivalSpeaksOnlyAfterTheHoldersDown(t *testing.T) {
	asked := make(chan [2]log.Claim, 8)
	a, addr, holder := startHeld(t, func(c *Config, _ *timing) {
		c.Contest = func(holder, rival log.Claim) log.Verdict {
			asked <- [2]log.Claim{holder, rival}
			return log.Prefer
		}
	})
	dialAs(t, addr, helloInSession(laneDiscover, 2))
	testkit.Receive(t, asked)
	h := helloInSession(laneBulk, 2)
	writeFrames(t, dialAs(t, addr, h), batch(2, 1))
	if got := testkit.Receive(t, asked); got != [2]log.Claim{holder, h.claim()} {
		t.Fatalf("Contest was asked about %+v", got)
	}
	a.expectDown(t, "b")
	a.expect(t, 2)
}

func TestARestartIsNoContest(t *testing.T) {
	a, addr := startAlone(t, silence(never), always(log.Reject), func(c *Config, times *timing) {
		times.parting = never
		receive := c.Receive
		c.Receive = func(from log.Member, msgs []log.Message) {
			if receive(from, msgs); !msgs[0].Urgent() {
				<-t.Context().Done()
			}
		}
	})
	urgent, bulk := dialAs(t, addr, helloInSession(laneUrgent, 1)), dialAs(t, addr, helloInSession(laneBulk, 1))
	writeFrames(t, urgent, beat(1))
	a.expect(t, 1)
	// The bulk lane's end stays unread behind this message.
	writeFrames(t, bulk, batch(1, 1))
	a.expect(t, 1)
	testkit.Must(t, errors.Join(bulk.Close(), urgent.Close()))
	writeFrames(t, dialAs(t, addr, helloInSession(laneUrgent, 2)), beat(2))
	a.expectDown(t, "b")
	a.expect(t, 2)
}

func TestSetClaim(t *testing.T) {
	a, b := startPair(t, session(1), silence(time.Nanosecond))
	own := *a.self.Load()
	for slot, cluster := range []log.ClusterID{{1}, {2}, {}} {
		own.Cluster, own.Founders = cluster, 6
		a.SetClaim(own)
		a.post("b", beat(uint64(slot)))
		b.expect(t, uint64(slot))
	}
	if n := testing.AllocsPerRun(100, func() { a.SetClaim(own) }); n > 0 {
		t.Errorf("a call that changes nothing allocates %v times", n)
	}
	own.Session++
	a.SetClaim(own)
	b.expectDown(t, "a")
	if _, got := greet(t, a.cfg.Advertise, helloFromB(laneDiscover)); got.claim() != own {
		t.Fatalf("the answer claims %+v, want %+v", got.claim(), own)
	}
}

func TestForeignReportsOnlyThoseWhoWantThisNode(t *testing.T) {
	foreign := make(chan log.Claim, 8)
	a, addr := startAlone(t, inCluster(1), func(c *Config, _ *timing) { c.Foreign = func(c log.Claim) { foreign <- c } })
	h := helloInSession(laneUrgent, 5)
	h.Cluster, h.Founders = log.ClusterID{2}, 6
	for _, h.To = range []string{"", "c", "a"} {
		conn, _ := greet(t, addr, h)
		awaitClosed(t, conn)
	}
	testkit.Must(t, a.Close())
	if len(foreign) != 1 || <-foreign != h.claim() {
		t.Fatal("Foreign did not report just the last")
	}
}

// The first release's frames end where these do.
func TestGreetingsAreReadAcrossReleases(t *testing.T) {
	type oldAnswer struct {
		Version       uint16
		Cluster       log.ClusterID
		From, Refusal string
		Incarnation   log.Incarnation
	}
	old := oldAnswer{Version: 1, From: "b", Refusal: "no", Incarnation: 9}
	short := answer{Version: 1, From: "b", Refusal: "no", Incarnation: 9}
	long := short
	long.Session, long.Founders, long.Holder = 3, 6, log.Claim{Member: log.Member{ID: "a"}, Session: 4}
	var wire bytes.Buffer
	testkit.Must(t, errors.Join(writeGreeting(&wire, "", &long), writeGreeting(&wire, "", &old)))
	if got, err := readGreeting[oldAnswer](&wire); got != old || err != nil {
		t.Errorf("the first release reads %+v, %v", got, err)
	}
	if got, err := readGreeting[answer](&wire); got != short || err != nil {
		t.Errorf("this release reads %+v, %v", got, err)
	}
}
