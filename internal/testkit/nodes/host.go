package nodes

import (
	"testing"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

// LoneHost returns the host "a", on a network in memory, for a test in a testing/synctest bubble.
func LoneHost(t testing.TB) *rsm.Host {
	t.Helper()
	process := memnet.New(memnet.Link{}).AddHost().Start()
	listener, err := process.Listen(7000)
	testkit.Must(t, err)
	host, err := rsm.OpenHost(rsm.HostConfig{ID: "a", Dir: testkit.SmallHostDir(t), Listener: listener, Dial: process.Dial, Insecure: true})
	testkit.Must(t, err)
	t.Cleanup(func() {
		testkit.Must(t, host.Close())
		time.Sleep(time.Minute) // memberlist's goroutines end a while after it
	})
	return host
}
