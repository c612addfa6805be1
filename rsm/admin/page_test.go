package admin

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm/rsmtest"
)

func TestPageIsGuardedAndHasAStrictPolicy(t *testing.T) {
	t.Parallel()
	h := Handler(openNodes(t, "a")[0], Options{Token: "secret"})
	ask(t, h, "GET /admin/", "").fails(http.StatusUnauthorized, "unauthorized", "token")
	a := ask(t, h, "GET /admin/", "", "Authorization: Bearer secret")
	policy := a.Header().Get("Content-Security-Policy")
	if a.Code != http.StatusOK || !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") {
		t.Errorf("got %d and the policy %q", a.Code, policy)
	}
}

func serve(t *testing.T, h http.Handler) *httptest.Server {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server
}

func TestPageInABrowser(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("the page is polled in real time")
	}
	b := newBrowser(t)
	for name, test := range map[string]func(*testing.T, *browser){
		"cluster": pageFollowsACluster, "silence": pageShowsSilence, "mounts": pageWorksUnderAnyPrefix, "rare states": pageShowsRareStates,
	} {
		t.Run(name, func(sub *testing.T) {
			b.t = sub
			defer func() { b.t = t }()
			test(sub, b)
			b.visit("about:blank")
		})
	}
}

func pageFollowsACluster(t *testing.T, b *browser) {
	ids := []string{`"><b>&amp;`, `</script><script>alert(1)</script>`, `<img src=x onerror=alert(1)>`}
	c := rsmtest.New(t, 1, newTape)
	for _, id := range ids {
		c.Add(id)
	}
	c.Settle()
	testkit.Must(t, c.Node(ids[0]).RemoveMember(testkit.Deadline(t), "a"))
	c.Settle(ids...)
	nodes := nodesOf(c, ids)
	ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
	defer cancel()
	testkit.Must(t, nodes[0].TransferCoordinator(ctx, ids[0]))
	b.visit(serve(t, Handler(nodes[0], Options{})).URL)
	b.shows("#id, #state, #spare, #voters, #coordinator, #algorithm",
		fmt.Sprintf("%s|Ready|1|3 of 3 voters in reach|%[1]s|%s", ids[0], nodes[0].Status().Algorithm))
	b.shows("#members th", strings.Join(ids, "|"))
	b.shows("#members td:nth-child(2)", "coordinator|voter|voter")
	b.shows("#grid th", "|1|2|3|1"+ids[0]+"|2"+ids[1]+"|3"+ids[2])
	b.shows("#grid td", "·|✓|✓|✓|·|✓|✓|✓|·")

	sent := 0
	testkit.Await(t, "the page shows the load", func() bool {
		propose(t, nodes[0], []byte("x"))
		sent++
		return b.eval(`parseInt($("rate").textContent) > 0 && parseFloat($("commit").textContent) > 0`) == "true"
	})
	b.screenshot("ready")
	applied := b.eval(fmt.Sprintf(`(%d).toLocaleString("en")`, sent))
	b.shows("#members .number", strings.Repeat("|"+applied+"|0", 3)[1:])

	testkit.Must(t, nodes[2].Close())
	for range 7 {
		propose(t, nodes[0], []byte("x"))
	}
	b.shows("#state, #notices, #spare", "Ready, degraded|This node cannot reach "+ids[2]+".|0")
	b.shows("#members .pill, #members td:last-child", "this node|0|reachable|0|unreachable|7")
	b.shows("#grid td", "·|✓|✕|✓|·|✕|?|?|·")
	b.await(`document.querySelectorAll("b, img, script").length`, "1")

	const background = "getComputedStyle(document.body).backgroundColor"
	b.await(background, "rgb(244, 245, 247)")
	b.display(1200, "dark")
	b.await(background, "rgb(16, 19, 23)")
	b.screenshot("degraded")
	b.display(380, "light")
	b.await("document.documentElement.scrollWidth <= innerWidth", "true")
	b.screenshot("narrow")
	b.display(1200, "light")

	testkit.Must(t, nodes[1].Close())
	b.shows("#state, #spare, #coordinator", "No quorum|No quorum|–")
	testkit.Must(t, nodes[0].Close())
	b.shows("#state, #notices, .stale #spare", "Stopped|This node serves no more: the node has stopped.|–")
}

func pageShowsSilence(t *testing.T, b *browser) {
	var hangs atomic.Bool
	h := Handler(openNodes(t, "a")[0], Options{})
	server := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if hangs.Load() {
			<-r.Context().Done()
			return
		}
		h.ServeHTTP(w, r)
	}))
	const cause = `$("silence").textContent.split(".")[0]`
	b.visit(server.URL)
	b.shows("#state, #silence", "Ready")
	hangs.Store(true)
	b.shows("#state, .stale #coordinator", "Not answering|a")
	b.await(cause, "This node is not answering: no answer in 3 s")
	b.await(`$("silence").checkVisibility() && document.title`, "Not answering · a")
	b.screenshot("silent")
	hangs.Store(false)
	server.CloseClientConnections()
	b.shows("#state, #silence, .stale", "Ready")
	server.Close()
	b.await(cause, "This node is not answering: the connection failed")
}

func pageWorksUnderAnyPrefix(t *testing.T, b *browser) {
	node, mux := openNodes(t, "a")[0], http.NewServeMux()
	mux.Handle("/a%20b/deep/", Handler(node, Options{}))
	mux.Handle("/locked/", Handler(node, Options{Token: "secret"}))
	mux.Handle("/stripped", http.StripPrefix("/stripped", Handler(node, Options{})))
	mux.Handle("/stripped/", http.StripPrefix("/stripped", Handler(node, Options{})))
	host := serve(t, mux).Listener.Addr().String()
	for _, url := range []string{host + "/a%20b/deep?x=/y#z", host + "/stripped", host + "/stripped/", "any:secret@" + host + "/locked/"} {
		b.visit("http://" + url)
		b.shows("#id, #state", "a|Ready")
	}
}

// These pass too quickly on a real node, or need a broken one, so the status is made up.
func pageShowsRareStates(t *testing.T, b *browser) {
	var current atomic.Pointer[status]
	mux := http.NewServeMux()
	mux.Handle("/", Handler(openNodes(t, "a")[0], Options{}))
	mux.HandleFunc("/status", func(w http.ResponseWriter, _ *http.Request) {
		if st := current.Load(); st != nil {
			writeJSON(w, http.StatusOK, st)
		} else {
			failf(http.StatusForbidden, "forbidden", "<i>no</i>").write(w)
		}
	})
	url := serve(t, mux).URL
	show := func(st *status) { current.Store(st); b.visit(url) }

	show(&status{
		ID: "d", Cluster: "5f0c2a917be34d60", Coordinator: "a", Algorithm: "lastvoting",
		Fetching: &transfer{From: "b", Received: 3 << 19, Size: 6 << 20},
		Members: []member{
			{ID: "a", Addr: "127.0.0.1:7001", Voter: true, Reachable: true, Applied: 52000, Hears: []string{"a", "b"}},
			{ID: "b", Addr: "127.0.0.1:7002", Voter: true, Reachable: true, Applied: 51990, Hears: []string{"b"}},
			{ID: "d", Addr: "127.0.0.1:7004", Joining: true, Reachable: true, Hears: []string{"a", "b"}},
			{ID: "e", Addr: "127.0.0.1:7005"},
		},
	})
	b.shows("#state, #transferred", "Not ready|1.5 of 6.0 MiB from b")
	b.await(`$("progress").position`, "0.25")
	b.shows("#members td:nth-child(2), #members td:last-child", "coordinator|0|voter|10|catching up to vote|52,000|read replica|–")
	b.shows("#grid td", "·|✓|✕|·|✓|✓|?|?")
	b.screenshot("transfer")

	brief, long := 0.04, 200.0
	show(&status{
		ID: "a", Cluster: "5f0c2a917be34d60", Coordinator: "a", Ready: true, Protocol: 2, Term: 1048583, Indispensable: "a", Applied: 9,
		Members: []member{
			{ID: "a", Role: "voter", Voter: true, Reachable: true, Applied: 9, Meta: map[string]string{"<b>k": "<img src=x>", "zone": "1"}},
			{ID: "b", Role: "voter", Voter: true, Applied: 2, Silence: &long},
			{ID: "r", Role: "nonvoter"},
			{ID: "w", Role: "witness", Voter: true, Reachable: true, Silence: &brief},
		},
	})
	b.shows("#members td:nth-child(2), #members .silence, #members td:last-child",
		"coordinator|–|0|voter|3 min|7|read replica|never heard|–|witness|under 1 s|–")
	b.shows("#protocol, #meta th, #meta .pair", "Protocol version 2 · this node holds term 1048583|a|<b>k <img src=x>|zone 1")
	b.shows("#notices p:first-child", "The cluster cannot lose a: a witness has dropped writes that no other full voter has.")
	b.await(`document.querySelectorAll("b, img").length`, "0")
	b.screenshot("witness")

	show(&status{ID: "d", Addr: "127.0.0.1:7004", Members: []member{}, Standby: true, Problem: "this node is a standby"})
	b.shows("#state, #notices, #metadata", "Standby|This node waits for a member to add it, at 127.0.0.1:7004.")
	show(&status{ID: "a", Members: []member{}, Awaited: []string{"b", "c"}})
	b.shows("#state, #notices, #transfer", "Forming|The cluster forms once these founders are up: b, c.")
	show(&status{ID: "a", Members: []member{}, Problem: "<i>x</i>", Divergence: "<i>y</i>"})
	b.shows("#state, #notices p", "Needs an operator|This node needs an operator: <i>x</i>.|Replicas differ: <i>y</i>.")
	show(nil)
	b.shows("#silence, #view", "This node is not answering: HTTP 403, <i>no</i>. The page keeps trying.")
}
