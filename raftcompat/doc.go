// Package raftcompat runs a service that was written for hashicorp/raft on heardof.
// It is a module of its own, so that heardof does not depend on hashicorp/raft.
//
// Call [NewRaft] in place of raft.NewRaft. The [Raft] that it returns has the methods that
// services call on a *raft.Raft, on raft's own futures, states and errors, and runs an
// unchanged raft.FSM. docs/from-raft.md lists what differs and what cannot move.
//
// Package raftimport, below it, brings along the data of a raft cluster.
package raftcompat
