package raftcompat

import (
	"errors"
	"log/slog"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

// Options take the place of raft's three stores and its transport. They need one of
// Dir and InMemory, and one of Bind and Stream.
type Options struct {
	// Dir holds the log and the snapshots. It is created if need be. It is refused if it
	// holds data of hashicorp/raft and none of heardof; package raftimport converts that.
	Dir string
	// InMemory keeps them in memory, as raft's in-memory stores do.
	InMemory bool

	// Bind is the host:port to listen on. With port 0, [Raft.LocalAddr] gives the real one.
	// Beyond loopback, Tune must set one of Secret, TLS and Insecure.
	Bind string
	// Stream carries the connections instead, and is trusted to secure them. Its addresses
	// must have the form host:port. It is closed by Shutdown, or if NewRaft fails.
	Stream raft.StreamLayer
	// Advertise is the host:port at which the others reach this node, if that is not
	// the one that it listens on. Port 0 stands for the port that it listens on.
	Advertise string

	// Forward has Apply and ApplyLog work on a follower too. The response is then that
	// of the follower's own FSM.
	Forward bool
	// Tune, if set, may change the configuration of the node before it is opened.
	Tune func(*rsm.Config)
}

func (o *Options) validate() error {
	switch {
	case (o.Dir != "") == o.InMemory:
		return errors.New("the Options need exactly one of Dir and InMemory")
	case (o.Bind != "") == (o.Stream != nil):
		return errors.New("the Options need exactly one of Bind and Stream")
	}
	return nil
}

// minFailureTimeout is for the few milliseconds that tests give raft. Each change of members brings
// an election, which the leader must win within the timeout. On a busy machine a shorter one would
// depose leaders that raft keeps.
const minFailureTimeout = 200 * time.Millisecond

// failureTimeout stands for two of raft's: after it a follower looks for another
// leader, and a leader without a quorum steps down.
func failureTimeout(conf *raft.Config) time.Duration {
	return max(conf.LeaderLeaseTimeout, conf.HeartbeatTimeout/2, minFailureTimeout)
}

func (o *Options) nodeConfig(conf *raft.Config, logger *slog.Logger) rsm.Config {
	cfg := rsm.Config{
		ID: string(conf.LocalID), Dir: o.Dir, Logger: logger, FailureTimeout: failureTimeout(conf),
		Listen: o.Bind, Advertise: o.Advertise, MaxCommandBytes: log.MaxCommand, Standby: true, StandbyAfterRemoval: true,
	}
	if o.InMemory {
		cfg.Store = &storage.Memory{}
	}
	if o.Stream != nil {
		connect(&cfg, o.Stream)
	}
	if o.Tune != nil {
		o.Tune(&cfg)
	}
	return cfg
}
