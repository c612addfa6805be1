// Package raftcompat runs a service that was written for hashicorp/raft on heardof.
// It is a module of its own, so that heardof does not depend on hashicorp/raft.
//
// Package raftimport, below it, brings along the data of a raft cluster.
package raftcompat
