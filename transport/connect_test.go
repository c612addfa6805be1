package transport

import (
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

func TestEachIPOfANameIsSometimesFirst(t *testing.T) {
	var ips []net.IPAddr
	for _, ip := range []string{"192.0.2.1", "192.0.2.2", "2001:db8::1"} {
		ips = append(ips, net.IPAddr{IP: net.ParseIP(ip)})
	}
	first := map[string]bool{}
	for range 100 {
		got := arrange(ips)
		if first[got[0].String()] = true; len(got) != 3 || got[1].String() != "2001:db8::1" {
			t.Fatalf("the order is %v", got)
		}
	}
	if len(first) != 2 {
		t.Fatalf("first were %v", first)
	}
}

func TestADeadIPDoesNotHoldUpTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, times, began := newFakeNet(t, 0, 0), defaultTiming(), time.Now()
		n.host("dead:1").vanished.Store(true)
		n.host("live:1").start("b", nil)
		dial := n.host("a:1").dial
		conn, err := dialAny(t.Context(), []string{"dead:1", "refusing:1", "live:1"}, times, dial)
		testkit.Must(t, err)
		testkit.Must(t, conn.Close())
		_, err = dialAny(t.Context(), []string{"refusing:1", "dead:1"}, times, dial)
		wantError(t, err, "refused")
		if took := time.Since(began); took != times.headStart+times.handshake {
			t.Fatalf("the two dials took %v", took)
		}
	})
}
