package importtest

import (
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

func open(conf *raft.Config, fsm raft.FSM, dir, bind string) (*raft.Raft, error) {
	store, err := raftboltdb.NewBoltStore(filepath.Join(dir, "raft.db"))
	if err != nil {
		return nil, err
	}
	snapshots, err := raft.NewFileSnapshotStore(dir, 2, os.Stderr)
	if err != nil {
		return nil, err
	}
	transport, err := raft.NewTCPTransport(bind, nil, 3, 10*time.Second, os.Stderr)
	if err != nil {
		return nil, err
	}
	existing, err := raft.HasExistingState(store, store, snapshots)
	if err != nil {
		return nil, err
	}
	r, err := raft.NewRaft(conf, fsm, store, store, snapshots, transport)
	if err != nil || existing {
		return r, err
	}
	self := raft.Server{ID: conf.LocalID, Address: transport.LocalAddr()}
	return r, r.BootstrapCluster(raft.Configuration{Servers: []raft.Server{self}}).Error()
}

// docs/from-raft.md shows the function above, which is here to be compiled.
var _ = open
