package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
	"github.com/heardof/heardof/kvexample/internal/local"
)

// putNumbers stores keys that fall into every one of a few shards, and returns them in order.
func putNumbers(t *testing.T, n *local.Node) (keys []string) {
	t.Helper()
	for i := range 24 {
		keys = append(keys, fmt.Sprint("k", 10+i))
		_, err := n.Client.Put(testkit.Deadline(t), keys[i], []byte(keys[i]), client.Terms{})
		testkit.Must(t, err)
	}
	return keys
}

func hasKeys(t *testing.T, n *local.Node, keys []string) {
	t.Helper()
	page, err := n.Client.List(testkit.Deadline(t), "", "", client.Linearizable)
	if testkit.Must(t, err); !slices.Equal(page.Keys, keys) {
		t.Errorf("node %s lists %q, want %q", n.ID, page.Keys, keys)
	}
}

func answers(t *testing.T, n *local.Node, path string, status int, parts ...string) {
	t.Helper()
	request, err := http.NewRequestWithContext(testkit.Deadline(t), http.MethodGet, n.URL()+path, nil)
	testkit.Must(t, err)
	response, err := http.DefaultClient.Do(request)
	testkit.Must(t, err)
	body, err := io.ReadAll(response.Body)
	if testkit.Must(t, errors.Join(err, response.Body.Close())); response.StatusCode != status {
		t.Errorf("%s on node %s: got %d %.200s, want %d", path, n.ID, response.StatusCode, body, status)
	}
	contains(t, string(body), parts...)
}

func TestShardsAreOperatedAsOneCluster(t *testing.T) {
	long(t)
	c := newCluster(t, 3, "--shards", "4")
	a, b := c.Nodes[0], c.Nodes[1]
	d, err := c.AddStandby()
	testkit.Must(t, err)
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	run := func(args ...string) outcome {
		return kvexample(t, nil, append(args, "--endpoint", d.URL()+","+strings.Join(c.URLs(), ","))...)
	}
	keys := putNumbers(t, a)
	answers(t, d, "/admin/ready", http.StatusServiceUnavailable)
	answers(t, b, "/admin/ready", http.StatusOK)
	answers(t, b, "/metrics", http.StatusOK, "heardof_host_")
	run("cluster", "status").says(t, "4 of 4 are ready")

	var old string
	testkit.Await(t, "a term", func() bool { old = strings.TrimSpace(run("cluster", "lead").stdout); return old != "" })
	run("cluster", "transfer", "nobody", "--json").fails(t, exitFailed, `"code":"refused"`, `"shards":[0,1,2,3]`)
	run("cluster", "switch", "chandratoueg").says(t, "runs chandratoueg")
	run("cluster", "snapshot").says(t, "has taken a snapshot")
	for range 2 {
		run("cluster", "members", "d=voter@"+d.Addr, "a=removed").says(t, "b (voter), c (voter), d (voter).")
		testkit.Await(t, "the removed node to exit", a.Removed)
	}
	testkit.Must(t, c.Forget(a))
	hasKeys(t, d, keys)

	var term uint64
	testkit.Await(t, "a later term", func() bool {
		run("cluster", "transfer", "d")
		lead, _ := d.Client.Lead(testkit.Deadline(t))
		term = lead.Term
		return term != 0
	})
	for _, key := range []string{"k10", "k11", "k12"} {
		run("put", key, "late", "--term", old, "--json").fails(t, exitFailed, `"code":"fenced"`, `"outcome":"not_applied"`)
		run("get", key).succeeds(t, key)
	}
	run("put", "k10", "v", "--term", fmt.Sprint(term+1)).fails(t, exitFailed, "has not given out")
	run("put", "k10", "v", "--term", fmt.Sprint(term)).succeeds(t, "")

	testkit.Must(t, errors.Join(b.Kill(), b.Wipe()))
	e, err := c.Add()
	testkit.Must(t, err)
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	hasKeys(t, b, keys)
	hasKeys(t, e, keys)
	run("cluster", "remove", "e").says(t, "Removed e.")
	testkit.Await(t, "the removed node to exit", e.Removed)
}

func TestAChangeThatFailsInSomeShardsNamesThemAndCanBeRepeated(t *testing.T) {
	long(t)
	c := startCluster(t, 3, "--shards", "3")
	a := c.Nodes[0]
	post := func(path, body string) {
		t.Helper()
		response, err := http.Post(a.URL()+path, "application/json", strings.NewReader(body)) //nolint:noctx // the node bounds it
		if testkit.Must(t, err); errors.Join(response.Body.Close()) != nil || response.StatusCode != http.StatusOK {
			t.Fatalf("%s: %s", path, response.Status)
		}
	}
	post("/admin/remove?group=shard-1-of-3", `{"id":"c"}`)
	run := func(args ...string) outcome { return kvexample(t, nil, append(args, "--endpoint", a.URL())...) }
	run("cluster", "status").says(t, "In 1, the members or the algorithm differ", "Shard 1: ")
	run("cluster", "transfer", "c", "--json").fails(t, exitUnknown, "1 of 3 shards", "repeat it", `"shards":[1]`)

	keys := putNumbers(t, a)
	testkit.Await(t, "the shard to stop on c", func() bool {
		response, err := http.Get(c.Nodes[2].URL() + "/admin/health?group=shard-1-of-3") //nolint:noctx // the node answers at once
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusNotFound
	})
	run("cluster", "members", "c=voter@"+c.Nodes[2].Addr).says(t, "c (voter)")
	hasKeys(t, c.Nodes[2], keys)
	post("/admin/remove?group=shard-1-of-3", `{"id":"c"}`)

	testkit.Must(t, c.Nodes[2].Stop())
	testkit.Must(t, c.Nodes[2].Start())
	awaitStatus(t, c.Nodes[2], "the other shards", func(st api.Status) bool { return st.Shards.Ready == 2 })
	run("cluster", "remove", "c").says(t, "Removed c.")
	testkit.Await(t, "the removed node to exit", c.Nodes[2].Removed)
	awaitStatus(t, a, "even shards", func(st api.Status) bool { return st.Shards.Uneven == 0 && len(st.Members) == 2 })
}

func TestNodesThatDisagreeOnTheShardsSaySoAndCanBeMended(t *testing.T) {
	long(t)
	c := newCluster(t, 2, "--shards", "4")
	a, b := c.Nodes[0], c.Nodes[1]
	refuses := func(n *local.Node) {
		t.Helper()
		awaitLog(t, n, "start the one that is wrong again")
		kvexample(t, nil, "put", "k", "v", "--endpoint", n.URL()).fails(t, exitFailed, "--shards 4", "--shards 5")
		answers(t, n, "/v1/kv?stale=true", http.StatusServiceUnavailable, "--shards 4", "--shards 5")
		answers(t, n, "/admin/ready", http.StatusServiceUnavailable)
	}
	mend := func(n *local.Node) {
		t.Helper()
		testkit.Must(t, n.Stop())
		n.Flags = append(n.Flags, "--shards", "4")
		testkit.Must(t, c.Start(testkit.Deadline(t)))
	}
	b.Flags = b.Flags[:len(b.Flags)-2] // the last two give the shards
	testkit.Must(t, errors.Join(a.Start(), b.Start()))
	awaitLog(t, a, "has --shards 4, and another node has no --shards")
	testkit.Must(t, errors.Join(b.Stop(), b.Wipe()))
	b.Flags = append(b.Flags, "--shards", "5")
	testkit.Must(t, b.Start())
	refuses(a)
	refuses(b)
	mend(b)
	keys := putNumbers(t, b)

	joiner, err := c.Add("--shards", "5")
	testkit.Must(t, err)
	testkit.Must(t, joiner.Start())
	refuses(joiner)
	hasKeys(t, a, keys)
	mend(joiner)
	hasKeys(t, joiner, keys)

	standby, err := c.AddStandby()
	testkit.Must(t, err)
	standby.Flags = append(standby.Flags, "--shards", "5")
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	add := []string{"cluster", "members", "d=voter@" + standby.Addr, "--endpoint", a.URL()}
	kvexample(t, nil, add...).fails(t, exitFailed, "--shards 4", "--shards 5")
	refuses(standby)
	mend(standby)
	kvexample(t, nil, add...).says(t, "d (voter)")
	hasKeys(t, standby, keys)
}

func TestADirectoryKeepsItsNumberOfShards(t *testing.T) {
	t.Parallel()
	sharded, lone := startCluster(t, 1, "--shards", "4"), startCluster(t, 1)
	keys := putNumbers(t, sharded.Nodes[0])
	serve := func(c *local.Cluster, flags ...string) outcome {
		n := c.Nodes[0]
		testkit.Must(t, n.Stop())
		return kvexample(t, nil, append([]string{"serve", "--id", "a", "--dir", n.Dir, "--http", n.HTTP, "--peers", "a=" + n.Addr}, flags...)...)
	}
	serve(sharded, "--shards", "5").fails(t, exitFailed, "has 4 shards", "--shards 5")
	serve(sharded).fails(t, exitFailed, "has 4 shards", "without --shards")
	serve(lone, "--shards", "1").fails(t, exitFailed, "has no shards", "--shards 1")
	serve(lone, "--shards", "0").fails(t, exitUsage, "from 1 to")
	for flag, value := range map[string]string{"--priority": "1", "--remove-after": "1m", "--min-voters": "3"} {
		serve(sharded, "--shards", "4", flag, value).fails(t, exitUsage, flag+" does not go with --shards")
	}
	testkit.Must(t, errors.Join(sharded.Start(testkit.Deadline(t)), lone.Start(testkit.Deadline(t))))
	hasKeys(t, sharded.Nodes[0], keys)
}

func TestShardsAreBackedUpRestoredAndRecovered(t *testing.T) {
	t.Parallel()
	old, file := startCluster(t, 1, "--shards", "4"), filepath.Join(t.TempDir(), "backup")
	keys := putNumbers(t, old.Nodes[0])
	at := func(c *local.Cluster, args ...string) outcome {
		return kvexample(t, nil, append(args, "--endpoint", c.Nodes[0].URL())...)
	}
	term := strings.TrimSpace(at(old, "cluster", "lead").stdout)
	at(old, "cluster", "backup", file).says(t, "with 4 shards")
	kvexample(t, nil, "verify", file, "--json").says(t, `"shards":4`)
	var lost entry
	testkit.Must(t, json.Unmarshal([]byte(at(old, "put", "k10", "lost", "--json").stdout), &lost))

	c := newCluster(t, 1, "--shards", "4")
	kvexample(t, nil, "restore", file, "--dir", c.Nodes[0].Dir).says(t, "--shards 4")
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	hasKeys(t, c.Nodes[0], keys)
	var fresh entry
	testkit.Must(t, json.Unmarshal([]byte(at(c, "put", "k10", "fresh", "--json").stdout), &fresh))
	at(c, "put", "k10", "v", "--if-match", lost.ETag).fails(t, exitFailed, "does not meet")
	at(c, "put", "k10", "v", "--term", term).fails(t, exitFailed, "has not given out")
	at(c, "put", "k10", "v", "--if-match", fresh.ETag).succeeds(t, "")

	var kept entry
	testkit.Must(t, json.Unmarshal([]byte(at(c, "get", "k11", "--json").stdout), &kept))
	dir := c.Nodes[0].Dir
	testkit.Must(t, c.Nodes[0].Kill())
	kvexample(t, nil, "verify", dir).says(t, `node "a", with 4 shards`)
	kvexample(t, nil, "recover", file, "--dir", dir).fails(t, exitFailed, "in 4 shards", "Nothing was written")
	kvexample(t, nil, "recover", file, "--dir", dir, "--force", "--accept-data-loss").says(t, "with 4 shards")
	testkit.Must(t, c.Nodes[0].Wipe())
	kvexample(t, nil, "restore", file, "--dir", dir).says(t, "--shards 4")
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	hasKeys(t, c.Nodes[0], keys)
	at(c, "get", "k10").succeeds(t, "v")
	at(c, "put", "k11", "v", "--if-match", kept.ETag).fails(t, exitFailed, "does not meet")

	testkit.Must(t, c.Nodes[0].Stop())
	snapshots, err := filepath.Glob(filepath.Join(dir, "*snap*"))
	testkit.Must(t, err)
	testkit.Must(t, os.Truncate(snapshots[0], 10))
	kvexample(t, nil, "verify", dir).fails(t, exitFailed, "damaged in 1 of its 5 groups")
}
