package api

import (
	"encoding/json"
	"time"
)

// Status is one node's view of its cluster, as package admin gives it.
type Status struct {
	ID          string          `json:"id"`
	Addr        string          `json:"addr"`
	Cluster     string          `json:"cluster"`
	Coordinator string          `json:"coordinator"`
	Algorithm   string          `json:"algorithm"`
	Applied     uint64          `json:"applied"`
	Members     []Member        `json:"members"`
	Spare       int             `json:"spare"`
	Ready       bool            `json:"ready"`
	Fetching    *Transfer       `json:"fetching,omitempty"`
	Awaited     []string        `json:"awaited,omitempty"`
	Problem     string          `json:"problem,omitempty"`
	Divergence  string          `json:"divergence,omitempty"`
	Stopped     string          `json:"stopped,omitempty"`
	Totals      json.RawMessage `json:"totals"`

	CertificateExpiry time.Time `json:"certificate_expiry,omitzero"`
	Plaintext         bool      `json:"plaintext"`

	Term          uint64 `json:"term"`
	Protocol      int    `json:"protocol"`
	Standby       bool   `json:"standby"`
	Indispensable string `json:"indispensable,omitempty"`
	Recruiter     string `json:"recruiter,omitempty"`

	// Shards is nil unless the cluster is sharded.
	Shards *Shards `json:"shards,omitempty"`
}

// Member is one member of a cluster.
type Member struct {
	ID        string   `json:"id"`
	Addr      string   `json:"addr"`
	Voter     bool     `json:"voter"`
	Joining   bool     `json:"joining"`
	Reachable bool     `json:"reachable"`
	Applied   uint64   `json:"applied"`
	Hears     []string `json:"hears"`

	// A node of the first release gives none of these.
	Role    string            `json:"role"`
	Meta    map[string]string `json:"meta"`
	Silence *float64          `json:"silence_seconds"`
}

// IsWitness reports whether the member votes and holds no keys.
func (m Member) IsWitness() bool { return m.Role == "witness" }

// MemberChange gives one node a role. Only a new one needs an Addr.
type MemberChange struct {
	ID   string `json:"id"`
	Role string `json:"role"`
	Addr string `json:"addr,omitempty"`
}

// Transfer is the progress of a snapshot, in bytes.
type Transfer struct {
	From     string `json:"from"`
	Received int64  `json:"received"`
	Size     int64  `json:"size"`
}
