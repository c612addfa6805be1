package main

import (
	"bytes"
	"encoding/gob"
	"io"
	"time"
)

// Operations and refusals are in the log and in results, so their values never change.
type (
	operation string
	refusal   string
)

const (
	opAcquire operation = "acquire"
	opRenew   operation = "renew"
	opRelease operation = "release"
	opExpire  operation = "expire"

	refusedHeld    refusal = "another owner holds the lock"
	refusedToken   refusal = "the lock is not held under this token"
	refusedRenewed refusal = "the lease has been renewed or has ended"
	refusedUnknown refusal = "unknown operation"
)

type command struct {
	Op      operation
	Name    string
	Owner   string        // for acquire
	TTL     time.Duration // for acquire
	Token   uint64        // for renew and release
	Renewed uint64        // for expire
}

type result struct {
	Lease   lease
	Refused refusal
}

// A lease holds no time of day, so the nodes' clocks need not agree.
type lease struct {
	Owner string        `json:"owner"`
	TTL   time.Duration `json:"ttl_ns"`
	// Token is the index of the command that granted the lock, so each holder's is higher than the last's.
	Token uint64 `json:"token"`
	// Renewed is the index of the command that last started the TTL.
	Renewed uint64 `json:"renewed"`
}

// locks is the replicated state: the leases, by the name of their lock.
type locks struct{ held map[string]lease }

func newLocks() *locks { return &locks{held: map[string]lease{}} }

// Apply carries out a command. Each is harmless twice, so none needs an idempotency key.
func (s *locks) Apply(index uint64, c command) result {
	l, held := s.held[c.Name]
	switch c.Op {
	case opAcquire:
		if !held {
			l = lease{Owner: c.Owner, TTL: c.TTL, Token: index}
		} else if l.Owner != c.Owner {
			return result{Refused: refusedHeld}
		}
	case opRenew, opRelease:
		if !held || l.Token != c.Token {
			return result{Refused: refusedToken}
		}
	case opExpire:
		if !held || l.Renewed != c.Renewed {
			return result{Refused: refusedRenewed}
		}
	default:
		return result{Refused: refusedUnknown}
	}
	if c.Op == opRelease || c.Op == opExpire {
		delete(s.held, c.Name)
	} else {
		l.Renewed = index
		s.held[c.Name] = l
	}
	return result{Lease: l}
}

// Snapshot encodes at once, which suits a small state. JSON would alter names that are not UTF-8.
func (s *locks) Snapshot() (io.WriterTo, error) {
	var b bytes.Buffer
	err := gob.NewEncoder(&b).Encode(s.held)
	return &b, err
}

// Restore starts from an empty map, since decoding only adds to one.
func (s *locks) Restore(r io.Reader) error {
	s.held = map[string]lease{}
	return gob.NewDecoder(r).Decode(&s.held)
}
