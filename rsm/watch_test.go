package rsm

import (
	"context"
	"maps"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func memberOf(st Status, id string) Member {
	for _, m := range st.Members {
		if m.ID == id {
			return m
		}
	}
	return Member{}
}

// awaitMeta waits until all live nodes have some metadata for a member.
func (c *cluster) awaitMeta(id string, want map[string]string) {
	c.t.Helper()
	for _, at := range c.live() {
		testkit.Await(c.t, at+" has the metadata of "+id, func() bool { return maps.Equal(memberOf(c.nodes[at].Status(), id).Meta, want) })
	}
}

func TestMetadataChangesWithARestartAndOutlastsItsMember(t *testing.T) {
	t.Parallel()
	virtually(t, 5, lan, func(t *testing.T, v *virtual) {
		v.each(func(cfg *Config) { cfg.Meta = map[string]string{"http": cfg.ID + ":80", "empty": ""} })
		v.up()
		for _, id := range v.ids {
			v.awaitMeta(id, v.configs[id].Meta)
		}
		clear(memberOf(v.nodes["a"].Status(), "a").Meta)
		clear(memberOf(v.nodes["a"].Status(), "b").Meta)
		v.awaitMeta("a", v.configs["a"].Meta)
		v.awaitMeta("b", v.configs["b"].Meta)

		// While a is down, c loses its metadata and e changes its own, and then they go down.
		v.stop("a", "c", "e")
		v.configs["c"].Meta, v.configs["e"].Meta = nil, map[string]string{"http": "e:8080"}
		v.start("c", "e")
		v.awaitMeta("c", nil)
		v.awaitMeta("e", v.configs["e"].Meta)
		v.stop(v.ids...)

		v.start("b")
		if got := memberOf(v.nodes["b"].Status(), "e").Meta; got["http"] != "e:8080" {
			t.Errorf("started alone, b has %q for e", got)
		}
		v.start("a", "d")
		v.joiner("f")
		v.configs["f"].NonVoter = true
		v.start("f")
		for _, id := range v.ids {
			v.awaitMeta(id, v.configs[id].Meta)
		}
	})
}

func TestMetadataHasLimitsAtBothEnds(t *testing.T) {
	t.Parallel()
	fullest := map[string]string{}
	for i := range maxMetaKeys {
		fullest[strconv.FormatInt(int64(i), 16)] = strings.Repeat("v", maxMetaBytes/maxMetaKeys-1)
	}
	testkit.Must(t, checkMeta(fullest))
	if encoded := encodeMeta(fullest); len(encoded) > log.MaxMeta || !maps.Equal(decodeMeta(encoded), fullest) {
		t.Errorf("the fullest metadata takes %d bytes, and comes back as %q", len(encoded), decodeMeta(encoded))
	}
	many := map[string]string{}
	for i := range maxMetaKeys + 1 {
		many[strconv.Itoa(i)] = ""
	}
	for text, meta := range map[string]map[string]string{
		"513 bytes of keys and values; the limits are 16 and 512": {"k": strings.Repeat("v", maxMetaBytes)},
		"has 17 keys":  many,
		"an empty key": {"": "v"},
		"is not UTF-8": {"k": "\xff"},
	} {
		_, err := Open(Config{ID: "a", Dir: t.TempDir(), Peers: map[string]string{"a": testkit.Address(t)}, Meta: meta}, &journal{})
		wantError(t, err, text)
		if got := decodeMeta(encodeMeta(meta)); got != nil {
			t.Errorf("metadata that %s is taken from a peer", text)
		}
	}
	for _, malformed := range []string{"\x91\xa1k", "\x92\xa1k", "\xdd\xff\xff\xff\xff", "\x01"} {
		if got := decodeMeta(malformed); got != nil {
			t.Errorf("%q is taken for %q", malformed, got)
		}
	}
}

func TestLastHeardIsTheTimeOfTheLastHeartbeat(t *testing.T) {
	t.Parallel()
	const idle = 150 * time.Millisecond // between heartbeats without news
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.up()
		silence := func(id string) time.Duration { return time.Since(memberOf(v.nodes["a"].Status(), id).LastHeard) }
		for range 100 {
			if time.Sleep(7 * time.Millisecond); silence("a") != 0 || silence("b") > idle {
				t.Fatalf("a has been silent for %v, and b for %v", silence("a"), silence("b"))
			}
		}
		v.stop("c")
		time.Sleep(3 * time.Second)
		if got := silence("c"); got < 3*time.Second-lan.Delay || got > 3*time.Second+idle {
			t.Errorf("3 s after it stopped, c has been silent for %v", got)
		}
		v.stop("a")
		v.start("a")
		v.awaitVoters(v.ids...)
		if st := v.nodes["a"].Status(); !memberOf(st, "c").LastHeard.IsZero() || memberOf(st, "b").LastHeard.IsZero() {
			t.Errorf("after a restart, a has %+v", st.Members)
		}
	})
}

// receiveUntil fails the test unless a watch comes to give a status that meets a condition.
func receiveUntil(t *testing.T, changes <-chan Status, holds func(Status) bool) {
	t.Helper()
	for st := testkit.Receive(t, changes); !holds(st); st = testkit.Receive(t, changes) {
		if st.ID == "" {
			t.Fatal("the watch has ended")
		}
	}
}

func TestWatchTellsOfEachKindOfChangeAndOfNoCommand(t *testing.T) {
	t.Parallel()
	virtually(t, 3, lan, func(t *testing.T, v *virtual) {
		v.start("a")
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		a := v.nodes["a"]
		changes, neglected, lasting := a.Watch(ctx), a.Watch(ctx), a.Watch(t.Context())
		if st := testkit.Receive(t, changes); st.Ready || len(st.Members) != 3 {
			t.Fatalf("the first status is %+v", st)
		}
		// Each change is made in a quiet moment, so that it cannot ride on an earlier one.
		expect := func(change func(), holds func(Status) bool) {
			t.Helper()
			change()
			receiveUntil(t, changes, holds)
			time.Sleep(3 * time.Second)
			select {
			case <-changes:
			default:
			}
		}
		expect(func() { v.start("b", "c") }, func(st Status) bool { return st.Ready })
		v.fill("b", 20, 1)
		time.Sleep(3 * time.Second)
		if len(changes) > 0 {
			t.Errorf("commands and heartbeats gave %+v", <-changes)
		}
		next := others(v.ids, v.coordinator())[0]
		expect(func() { testkit.Must(t, a.TransferCoordinator(ctx, next)) }, func(st Status) bool { return st.Coordinator == next })
		expect(func() { v.joiner("d"); v.start("d") }, func(st Status) bool { return memberOf(st, "d").Voter })
		expect(func() { v.stop("d") }, func(st Status) bool { return !memberOf(st, "d").Reachable })
		v.configs["d"].Meta = map[string]string{"zone": "north"}
		expect(func() { v.start("d") }, func(st Status) bool { return memberOf(st, "d").Meta["zone"] == "north" })
		expect(func() { v.cut(true, "a") }, func(st Status) bool { return !st.Ready })
		expect(func() { v.cut(false, "a") }, func(st Status) bool { return st.Ready })
		expect(func() { v.stop("d"); testkit.Must(t, a.RemoveMember(ctx, "d")) }, func(st Status) bool { return len(st.Members) == 3 })

		if st, now := testkit.Receive(t, neglected), a.Status(); !alike(&st, &now) || st.Applied != 20 {
			t.Errorf("a slow receiver got %+v, and the status is %+v", st, now)
		}
		cancel()
		synctest.Wait()
		if _, open := <-changes; open || len(a.view.watchers) != 1 {
			t.Errorf("after its context has ended, a watch is open: %t, and %d are left", open, len(a.view.watchers))
		}
		v.stop("a")
		<-lasting // the latest
		for _, c := range []<-chan Status{lasting, a.Watch(t.Context())} {
			if _, open := <-c; open {
				t.Error("a stopped node gives a status")
			}
		}
	})
}

func TestWatchTellsOfAProblem(t *testing.T) {
	t.Parallel()
	diskless(t, 1, lan, func(t *testing.T, v *virtual) {
		v.joiner("b")
		v.start("b")
		receiveUntil(t, v.nodes["b"].Watch(t.Context()), func(st Status) bool { return st.Problem != nil })
	})
}
