package main

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
	"github.com/heardof/heardof/kvexample/internal/local"
	"github.com/heardof/heardof/rsm"
)

// serveAs runs serve to its end with a node's flags, and then others that override them.
func serveAs(t *testing.T, n *local.Node, flags ...string) outcome {
	t.Helper()
	return kvexample(t, nil, slices.Concat([]string{"serve"}, n.Flags, flags)...)
}

func storeKeys(t *testing.T, n *local.Node, key, value string) {
	t.Helper()
	_, err := n.Client.Put(testkit.Deadline(t), key, []byte(value), client.Terms{})
	testkit.Must(t, err)
}

func hasValue(t *testing.T, n *local.Node, key, want string) {
	t.Helper()
	if got, _, err := n.Client.Get(testkit.Deadline(t), key, client.Linearizable); err != nil || string(got) != want {
		t.Errorf("node %s has %.40q for %q, want %.40q; error: %v", n.ID, got, key, want, err)
	}
}

func TestServeNamesWhatIsWrongWithItsFlags(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3)
	a, b := c.Nodes[0], c.Nodes[1]
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	defer func() { testkit.Must(t, taken.Close()) }()
	for name, bad := range map[string]struct {
		flag, value string
		code        int
		cause       string
	}{
		"ID missing from peers":  {"--id", "z", exitFailed, `"z" is missing from Peers`},
		"duplicate addresses":    {"--peers", "a=" + a.Addr + ",b=" + a.Addr, exitFailed, `"a" and "b" have the same address`},
		"address without port":   {"--peers", "a=127.0.0.1", exitFailed, "is not host:port"},
		"repeated ID":            {"--peers", "a=" + a.Addr + ",a=" + b.Addr, exitUsage, `"a" is given twice`},
		"peer without ID":        {"--peers", a.Addr, exitUsage, "is not ID=HOST:PORT"},
		"peers without commas":   {"--peers", "a=" + a.Addr + " b=" + b.Addr, exitUsage, "separate peers with commas"},
		"no peers":               {"--peers", " , ", exitUsage, "names no peer"},
		"threshold too low":      {"--algorithm", "ute:alpha=1", exitFailed, "needs at least 5 members"},
		"threshold too high":     {"--algorithm", "ute:t=3", exitFailed, "T=3"},
		"lock-step algorithm":    {"--algorithm", "rotatingcoordinator", exitFailed, "not safe on a real network"},
		"unknown algorithm":      {"--algorithm", "raft", exitUsage, "choose one of lastvoting"},
		"no directory":           {"--dir", "", exitUsage, "--dir is required"},
		"directory is a file":    {"--dir", program, exitFailed, "data directory"},
		"HTTP without port":      {"--http", "8001", exitUsage, "is not HOST:PORT"},
		"HTTP port taken":        {"--http", taken.Addr().String(), exitFailed, "--http: listen tcp " + taken.Addr().String()},
		"peer port taken":        {"--listen", taken.Addr().String(), exitFailed, "listen tcp " + taken.Addr().String()},
		"no time for requests":   {"--request-timeout", "0s", exitUsage, "must be above 0"},
		"neither peers nor join": {"--peers", "", exitUsage, "or --join"},
		"empty join":             {"--join", ",", exitUsage, "it is empty"},
		"join without port":      {"--join", "127.0.0.1", exitFailed, "is not host:port"},
		"founder without a vote": {"--non-voter", "--json=false", exitUsage, "needs --join"},
		"size in another unit":   {"--snapshot-bytes", "64MB", exitUsage, "such as 64MiB"},
		"no commands":            {"--snapshot-commands", "0", exitUsage, "must be above 0"},
		"standby with peers":     {"--standby", "--json=false", exitUsage, "neither --peers nor --join"},
		"hasty removal":          {"--remove-after", "5s", exitFailed, "at least 30s"},
		"no voters left":         {"--min-voters", "0", exitUsage, "must be above 0"},
		"too many voters left":   {"--min-voters", "65", exitFailed, "from 1 to 64"},
		"URL without scheme":     {"--advertise-http", "a.example:8001", exitUsage, "must be a URL"},
		"no time for peers":      {"--failure-timeout", "1ms", exitFailed, "at least 10ms"},
	} {
		t.Run(name, func(t *testing.T) { serveAs(t, a, bad.flag, bad.value).fails(t, bad.code, bad.cause) })
	}
}

func TestPeersTolerateSpacesAndATrailingComma(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2)
	a, b := c.Nodes[0], c.Nodes[1]
	a.Flags = append(a.Flags, "--peers", fmt.Sprintf(" a = %s , b=%s, ", a.Addr, b.Addr))
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	st, err := a.Client.Status(testkit.Deadline(t))
	testkit.Must(t, err)
	if m := st.Members; len(m) != 2 || m[0].ID != "a" || m[0].Addr != a.Addr || m[1].ID != "b" || m[1].Addr != b.Addr {
		t.Errorf("the members are %v", m)
	}
}

func TestDirectoryThatIsLockedOrAnotherNodesIsRefusedAndUnharmed(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2)
	a, b := c.Nodes[0], c.Nodes[1]
	storeKeys(t, a, "k", "v")
	serveAs(t, a).fails(t, exitFailed, a.Dir, "in use by another node")
	testkit.Must(t, a.Stop())
	testkit.Must(t, b.Stop())
	serveAs(t, b, "--dir", a.Dir).fails(t, exitFailed, a.Dir, `belongs to node "a", not to "b"`)
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	hasValue(t, a, "k", "v")
	hasValue(t, b, "k", "v")
}

func TestFoundersThatDisagreeSaySoAndFormOnceMended(t *testing.T) {
	long(t)
	for _, subject := range []string{"algorithm", "members"} {
		t.Run(subject, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 3)
			a, b := c.Nodes[0], c.Nodes[1]
			agreed, cause := b.Flags, "the founders disagree on the "+subject
			b.Flags = slices.Concat(agreed, map[string][]string{
				"algorithm": {"--algorithm", "ute"},
				"members":   {"--peers", "a=" + a.Addr + ",b=" + b.Addr},
			}[subject])
			testkit.Must(t, a.Start())
			testkit.Must(t, b.Start())
			for _, n := range []*local.Node{a, b} {
				awaitLog(t, n, cause)
				awaitStatus(t, n, "the problem in the status", func(st api.Status) bool { return strings.Contains(st.Problem, cause) })
			}
			testkit.Must(t, b.Stop())
			b.Flags = agreed
			testkit.Must(t, c.Start(testkit.Deadline(t)))
		})
	}
}

func TestLoneFounderSaysWhomItAwaits(t *testing.T) {
	t.Parallel()
	a := newCluster(t, 3, "--request-timeout", "50ms").Nodes[0]
	testkit.Must(t, a.Start())
	awaitLog(t, a, `msg="waiting for founders" node=a awaited="[b c]"`)
	awaitStatus(t, a, "the awaited founders", func(st api.Status) bool { return slices.Equal(st.Awaited, []string{"b", "c"}) })
	kvexample(t, nil, "put", "k", "v", "--endpoint", a.URL()).fails(t, exitFailed, "not applied", "awaits the founders b, c")
	kvexample(t, nil, "get", "k", "--endpoint", a.URL()).fails(t, exitFailed, "no quorum", "awaits the founders b, c")
	kvexample(t, nil, "get", "k", "--stale", "--endpoint", a.URL()).fails(t, exitFailed, `there is no key "k"`)
	kvexample(t, nil, "list", "--stale", "--endpoint", a.URL()).succeeds(t, "")
}

func TestSizeThatSurvivesNoCrashGetsAWarning(t *testing.T) {
	t.Parallel()
	for size, warned := range map[int]bool{3: true, 4: false} {
		a := newCluster(t, size, "--algorithm", "twothirds").Nodes[0]
		testkit.Must(t, a.Start())
		awaitLog(t, a, "serving HTTP")
		if text := logOf(a); warned {
			contains(t, text, "twothirds survives no crash in a cluster of 3; 4 members would survive one")
		} else if strings.Contains(text, "survives no crash") {
			t.Errorf("a cluster of %d was warned", size)
		}
	}
}

func TestGarbageOnEitherPortIsTurnedAway(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2)
	a, b := c.Nodes[0], c.Nodes[1]
	for _, addr := range []string{a.Addr, a.HTTP} {
		conn, err := net.Dial("tcp", addr)
		testkit.Must(t, err)
		testkit.Must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
		_, err = conn.Write(bytes.Repeat([]byte("\xff\x00garbage\r\n"), 20))
		testkit.Must(t, err)
		if _, err := io.Copy(io.Discard, conn); os.IsTimeout(err) {
			t.Errorf("%s kept the connection open", addr)
		}
		testkit.Must(t, conn.Close())
	}
	awaitLog(t, a, "not the heardof protocol")
	kvexample(t, nil, "get", "k", "--endpoint", a.Addr).fails(t, exitFailed, a.Addr)
	storeKeys(t, a, "k", "v")
	hasValue(t, b, "k", "v")
}

func TestServeFlagsReachTheNode(t *testing.T) {
	t.Parallel()
	flags := flag.NewFlagSet("serve", flag.ContinueOnError)
	o := serveFlags(flags)
	testkit.Must(t, flags.Parse(strings.Fields("--priority -7 --listen :1 --advertise h:2 --join h:3,h:4 --join h:5 --non-voter "+
		"--failure-timeout 2s --snapshot-bytes 3KiB --snapshot-commands 9 --standby --witness --witness-log-bytes 2KiB --remove-after 1m --min-voters 4")))
	want := rsm.Config{
		Priority: -7, Listen: ":1", Advertise: "h:2", Join: []string{"h:3", "h:4", "h:5"}, NonVoter: true,
		FailureTimeout: 2 * time.Second, SnapshotBytes: 3072, SnapshotCommands: 9,
		Standby: true, Witness: true, WitnessLogBytes: 2048, RemoveAfter: time.Minute, MinVoters: 4,
	}
	if !reflect.DeepEqual(o.node, want) {
		t.Errorf("the configuration is %+v", o.node)
	}
}
