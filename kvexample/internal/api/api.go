// Package api holds what the example's HTTP server and its client share: paths,
// limits and JSON bodies.
package api

// The routes. A key follows KeyPath and IncrPath.
const (
	KeyPath    = "/v1/kv/"
	IncrPath   = "/v1/incr/"
	ListPath   = "/v1/kv"
	StatusPath = "/v1/status"
	LeadPath   = "/v1/lead"
	// AdminPath is where package admin is mounted.
	AdminPath   = "/admin/"
	HealthPath  = AdminPath + "health"
	MetricsPath = "/metrics"
)

// IdempotencyKey is the header that makes a write safe to repeat.
const IdempotencyKey = "Idempotency-Key"

// IndexHeader gives a write's place in the log, for the MinIndex of a read.
const IndexHeader = "Log-Index"

// The query parameters that a node of the first release lacks. It refuses them, whereas it
// would ignore a header, and apply a write that ought to be fenced.
const (
	Term     = "term"
	MaxAge   = "max_age"
	MinIndex = "min_index"
)

// MetaHTTP is the key of a member's URL in its metadata.
const MetaHTTP = "http"

// The environment variables that the program reads.
const (
	SecretVariable   = "KVEXAMPLE_SECRET"
	TokenVariable    = "KVEXAMPLE_TOKEN"
	EndpointVariable = "KVEXAMPLE_ENDPOINT"
)

// ExitRemoved is the exit code of a node that its cluster has removed.
const ExitRemoved = 4

// The limits.
const (
	MaxKeyBytes            = 4 << 10
	MaxValueBytes          = 16 << 20
	MaxPageKeys            = 1000
	MaxIdempotencyKeyBytes = 256
)

// Lead is the answer of a node that holds a term.
type Lead struct {
	ID   string `json:"id"`
	Term uint64 `json:"term"`
	// Index is no lower than that of any write of an earlier term.
	Index uint64 `json:"index"`
}

// Page is part of a listing.
type Page struct {
	Keys []string `json:"keys"`
	// Next, unless empty, is the "after" that gives the following page.
	Next string `json:"next,omitempty"`
}
