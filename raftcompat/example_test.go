package raftcompat_test

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/raftcompat"
)

func open(conf *raft.Config, fsm raft.FSM, dir, bind string) (*raftcompat.Raft, error) {
	r, err := raftcompat.NewRaft(conf, fsm, raftcompat.Options{Dir: dir, Bind: bind})
	if err != nil || r.HasExistingState() {
		return r, err
	}
	self := raft.Server{ID: conf.LocalID, Address: r.LocalAddr()}
	return r, r.BootstrapCluster(raft.Configuration{Servers: []raft.Server{self}}).Error()
}

func Example() {
	dir, err := os.MkdirTemp("", "raftcompat")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	conf := raft.DefaultConfig()
	conf.LocalID, conf.LogOutput = "a", io.Discard
	r, err := open(conf, &raft.MockFSM{}, dir, "127.0.0.1:0")
	if err != nil {
		panic(err)
	}

	<-r.LeaderCh()
	f := r.Apply([]byte("hello"), time.Second)
	fmt.Println(r.State(), f.Error(), f.Index())
	fmt.Println(r.Shutdown().Error())
	// Output:
	// Leader <nil> 3
	// <nil>
}
