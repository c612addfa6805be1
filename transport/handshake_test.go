package transport

import (
	"net"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestBothSidesLearnWhyAHandshakeIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		dialer, expects string
		cluster         byte
		cause           string
	}{
		"other cluster": {"b", "a", 2, `different clusters: "b" belongs to 02`},
		"wrong address": {"b", "c", 1, `"b" dialled "c" but reached "a"`},
	} {
		t.Run(name, func(t *testing.T) {
			a, addr := startAlone(t, inCluster(1))
			dialer := startNode(t, c.dialer, testkit.NewPort(t), peers{c.expects: {addr}}, inCluster(c.cluster))
			wantError(t, testkit.Receive(t, dialer.refusals), c.cause)
			dialer.logs.await(t, c.cause)
			a.logs.await(t, c.cause)
		})
	}
}

func TestRefusedIsClearedBySuccess(t *testing.T) {
	portA, portB := testkit.NewPort(t), testkit.NewPort(t)
	a := startNode(t, "a", portA, nil, inCluster(1))
	b := startNode(t, "b", portB, peers{"a": {portA.Addr()}}, inCluster(2))
	wantError(t, testkit.Receive(t, b.refusals), "different clusters")
	b.SetCluster(log.ClusterID{1})
	for err := testkit.Receive(t, b.refusals); err != nil; err = testkit.Receive(t, b.refusals) {
		wantError(t, err, "different clusters")
	}
	b.post("a", beat(1))
	a.expect(t, 1)
}

func TestTheListenerJudgesAHello(t *testing.T) {
	_, addr := startAlone(t)
	for name, c := range map[string]struct {
		change  func(*hello)
		refusal string
	}{
		"wider versions": {func(h *hello) { h.MaxVersion = 5 }, ""},
		"any cluster":    {func(h *hello) { h.Cluster = log.ClusterID{3} }, ""},
		"newer only":     {func(h *hello) { h.MinVersion, h.MaxVersion = 3, 5 }, `"b" speaks 3 to 5, and "a" speaks 1 to 2`},
		"unknown lane":   {func(h *hello) { h.Lane = 200 }, "unknown lane 200"},
		"own ID":         {func(h *hello) { h.From = "a" }, `both nodes have the ID "a"`},
		"huge ID":        {func(h *hello) { h.From = strings.Repeat("\x00", maxGreeting/2) }, "an ID of 4096 bytes"},
		"no ID":          {func(h *hello) { h.From = "" }, "an ID of 0 bytes"},
		"huge target":    {func(h *hello) { h.To = strings.Repeat("\x00", maxGreeting/2) }, `\x00`},
		"no port":        {func(h *hello) { h.Advertise = "b.example" }, "missing port"},
		"port zero":      {func(h *hello) { h.Advertise = ":0" }, "not a number from 1 to 65535"},
	} {
		h := helloFromB(laneUrgent)
		c.change(&h)
		_, a := greet(t, addr, h)
		if a.Version != min(h.MaxVersion, maxVersion) || (a.Refusal == "") != (c.refusal == "") || !strings.Contains(a.Refusal, c.refusal) {
			t.Errorf("%s: got %+v, want the latest common version and refusal %q", name, a, c.refusal)
		}
	}
}

func TestANodeOfARaisedClusterRefusesEarlierReleases(t *testing.T) {
	a, addr := startAlone(t)
	claim := *a.self.Load()
	claim.Protocol = 2
	a.SetClaim(claim)
	if _, got := greet(t, addr, helloFromB(laneUrgent)); !strings.Contains(got.Refusal, `"b" speaks 1 to 1, and "a" speaks 2 to 2; upgrade`) {
		t.Errorf("the answer is %+v", got)
	}
}

func TestTheDialerJudgesAnAnswer(t *testing.T) {
	for cause, reply := range map[string]answer{
		"protocol version 3": {Version: 3, From: "b"},
		`but reached "c"`:    {Version: 1, From: "c"},
		"different clusters": {Version: 1, From: "b", Cluster: log.ClusterID{2}},
	} {
		b := startFakeB(t)
		a := startNode(t, "a", testkit.NewPort(t), peers{"b": {b.addr}}, inCluster(1), noRetries)
		conn := testkit.Receive(t, b.lanes[laneUrgent])
		testkit.Must(t, writeGreeting(conn, magic, &reply))
		v, err := readGreeting[verdict](conn)
		testkit.Must(t, err)
		if !strings.Contains(v.Refusal, cause) {
			t.Errorf("the verdict is %q, want %q", v.Refusal, cause)
		}
		wantError(t, testkit.Receive(t, a.refusals), cause)
	}
}

func TestDiallingAWebServerNamesTheCause(t *testing.T) {
	b := startFakeB(t)
	a := startNode(t, "a", testkit.NewPort(t), peers{"b": {b.addr}}, noRetries)
	_, err := testkit.Receive(t, b.lanes[laneUrgent]).Write([]byte("HTTP/1.1 400 Bad Request\r\n\r\n"))
	testkit.Must(t, err)
	wantError(t, testkit.Receive(t, a.refusals), "it looks like HTTP")
}

func TestClustersFormedAfterTheHandshakeAreChecked(t *testing.T) {
	a, b := startPair(t)
	a.SetCluster(log.ClusterID{1})
	a.post("b", beat(1))
	b.expect(t, 1)

	b.SetCluster(log.ClusterID{2})
	a.post("b", beat(2))
	b.expectDown(t, "a")
	wantError(t, testkit.Receive(t, a.refusals), "different clusters")
}

func TestFormingKeepsTheConnections(t *testing.T) {
	a, b := startPair(t)
	a.SetCluster(log.ClusterID{1})
	b.SetCluster(log.ClusterID{1})
	a.post("b", beat(1))
	b.expect(t, 1)
}

func TestGarbageIsClosedAndNamed(t *testing.T) {
	for name, c := range map[string]struct{ input, cause string }{
		"HTTP":        {"GET / HTTP/1.1\r\nHost: a\r\n\r\n", "it looks like HTTP"},
		"one byte":    {"\n", "not the heardof protocol"},
		"after magic": {magic + strings.Repeat("\xa5", 100), "the header fails its checksum"},
		"huge hello":  {magic + string(soundHeader(maxGreeting+1, 0)), "where the limits are"},
	} {
		t.Run(name, func(t *testing.T) {
			a, addr := startAlone(t)
			conn := dialRaw(t, addr)
			_, err := conn.Write([]byte(c.input))
			testkit.Must(t, err)
			awaitClosed(t, conn)
			a.logs.await(t, c.cause)
		})
	}
}

func TestASilentClientIsClosed(t *testing.T) {
	a, addr := startAlone(t, func(_ *Config, times *timing) { times.handshake = 20 * time.Millisecond })
	awaitClosed(t, dialRaw(t, addr))
	a.logs.await(t, errSilent.Error())
}

func TestSilentClientsCannotKeepAPeerOut(t *testing.T) {
	a, addr := startAlone(t)
	var idlers []net.Conn
	for range maxHandshakes {
		// Waiting for the answer fixes the order of arrival.
		conn, _ := greet(t, addr, helloFromB(laneBulk))
		idlers = append(idlers, conn)
	}
	writeFrames(t, dialAsB(t, addr, laneUrgent), beat(1))
	a.expect(t, 1)
	awaitClosed(t, idlers[0])
	a.logs.await(t, errCrowded.Error())
}

func TestRepeatedGarbageDoesNotFloodTheLog(t *testing.T) {
	a, addr := startAlone(t)
	for i := range 20 {
		conn := dialRaw(t, addr)
		_, err := conn.Write([]byte{byte(i)})
		testkit.Must(t, err)
		awaitClosed(t, conn)
	}
	if n := strings.Count(a.logs.String(), errForeign.Error()); n != reportBurst {
		t.Fatalf("%d lines, want %d:\n%s", n, reportBurst, a.logs)
	}
}
