// Package api holds what the example's HTTP server and its client share: paths,
// limits and JSON bodies.
package api

// The routes. A key follows KeyPath and IncrPath.
const (
	KeyPath    = "/v1/kv/"
	IncrPath   = "/v1/incr/"
	ListPath   = "/v1/kv"
	StatusPath = "/v1/status"
)

// The limits.
const (
	MaxKeyBytes   = 4 << 10
	MaxValueBytes = 16 << 20
	MaxPageKeys   = 1000
)

// Page is part of a listing.
type Page struct {
	Keys []string `json:"keys"`
	// Next, unless empty, is the "after" that gives the following page.
	Next string `json:"next,omitempty"`
}

// Status is one node's view of its cluster.
type Status struct {
	ID          string   `json:"id"`
	Cluster     string   `json:"cluster"`
	Coordinator string   `json:"coordinator"`
	Algorithm   string   `json:"algorithm"`
	Applied     uint64   `json:"applied"`
	Members     []Member `json:"members"`
	Awaited     []string `json:"awaited,omitempty"`
	Problem     string   `json:"problem,omitempty"`
}

// Member is one member of a cluster.
type Member struct {
	ID    string `json:"id"`
	Addr  string `json:"addr"`
	Voter bool   `json:"voter"`
}
