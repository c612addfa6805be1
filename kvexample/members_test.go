package main

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
)

func TestCommandsMoveOnFromAWitnessAndAStandby(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2)
	w, a := c.Nodes[0], c.Nodes[1]
	w.Flags = append(w.Flags, "--witness")
	s, err := c.AddStandby()
	testkit.Must(t, err)
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	run := func(args ...string) outcome {
		return kvexample(t, nil, append(args, "--endpoint", s.URL()+","+w.URL()+","+a.URL())...)
	}

	var written entry
	testkit.Must(t, json.Unmarshal([]byte(run("put", "k", "v", "--json").stdout), &written))
	for _, flag := range []string{"--stale", "--max-age=1s", fmt.Sprint("--min-index=", written.Index)} {
		run("get", "k", flag).succeeds(t, "v")
	}
	run("cluster", "snapshot").says(t, "Node b")
	awaitStatus(t, w, "the metadata", func(st api.Status) bool { return st.Members[1].Meta[api.MetaHTTP] == a.URL() })
	run("cluster", "status").says(t, "as node a sees it", w.Addr+"  witness", w.URL(), a.URL())
	kvexample(t, nil, "cluster", "status", "--endpoint", s.URL()).says(t, "Node c belongs to no cluster yet")
	old := strings.TrimSpace(run("cluster", "lead").stdout)
	run("incr", "n", "--term", old).succeeds(t, "1\n")

	run("cluster", "members", "c=voter", "b=removed").fails(t, exitFailed, `"c"`)
	run("cluster", "members", "c=voter@"+s.Addr, "b=removed").says(t, "a (witness), c (voter).")
	testkit.Await(t, "the removed node to exit", a.Removed)
	testkit.Await(t, "a later term", func() bool { return run("cluster", "lead").code == exitOK })
	run("incr", "n", "--term", old, "--json").fails(t, exitFailed, `"code":"fenced"`, `"outcome":"not_applied"`)
	run("get", "n").succeeds(t, "1")

	testkit.Must(t, w.Kill())
	kvexample(t, nil, "verify", w.Dir).says(t, "is sound", `the witness "a"`, "holds no keys")
	kvexample(t, nil, "verify", w.Dir, "--json").says(t, `"witness":true`)
	kvexample(t, nil, "verify", a.Dir, "--json").says(t, `"witness":false`)
}

func TestTheURLInTheMetadataReachesTheNode(t *testing.T) {
	t.Parallel()
	for addr, want := range map[string]string{
		"web.example:8001": "https://web.example:8001",
		":8001":            "https://peer.example:8001",
		"[::]:8001":        "https://peer.example:8001",
		"127.0.0.1:0":      `https://127.0.0.1:[1-9]\d*`,
	} {
		port := &httpPort{addr: addr}
		testkit.Must(t, port.reserve())
		if got := port.url("peer.example:7001", true); !regexp.MustCompile("^" + want + "$").MatchString(got) {
			t.Errorf("--http %s gives %s, want %s", addr, got, want)
		}
		port.close()
	}
}
