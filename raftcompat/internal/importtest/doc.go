// Package importtest tests the importer on what the real stores of hashicorp/raft write.
//
// It is a module of its own. If raftcompat required the stores, that would raise the
// versions of their dependencies, such as go-msgpack v1, in every service that uses it.
package importtest
