package gossip

import (
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	defaultFailureTimeout = 500 * time.Millisecond
	minFailureTimeout     = time.Millisecond
)

// tuned returns memberlist's settings for a small cluster on a reliable
// transport. A dead node waits for its turn to be probed, fails the probe in
// one timeout, and then has two to refute the suspicion. Faster would only keep
// an idle node busy: the log's own heartbeats notice a failure first.
func tuned(timeout time.Duration) *memberlist.Config {
	conf := memberlist.DefaultLANConfig()
	conf.ProbeInterval = timeout
	conf.ProbeTimeout = timeout / 2
	conf.SuspicionMult = 2
	conf.GossipInterval = timeout
	conf.PushPullInterval = 20 * timeout
	// The dead need not be remembered for long, as a joiner brings them back.
	conf.GossipToTheDeadTime = 10 * timeout
	conf.TCPTimeout = max(4*timeout, time.Second)

	// These two stretch the timeouts when few others confirm a suspicion, which
	// among three nodes is the ordinary case.
	conf.SuspicionMaxTimeoutMult = 1
	conf.AwarenessMaxMultiplier = 1

	// Packets travel over TCP already, and are too small to compress.
	conf.DisableTcpPings = true
	conf.EnableCompression = false
	conf.RequireNodeNames = true
	conf.Alive = versionCheck{}
	return conf
}

// rejoinInterval is how often a missing peer is tried.
func rejoinInterval(timeout time.Duration) time.Duration { return 2 * timeout }
