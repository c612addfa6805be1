package admin

import (
	"net/http"
	"time"
)

// status is [rsm.Status] as JSON. No list in it is null, except a Hears that is not known.
type status struct {
	ID          string    `json:"id"`
	Addr        string    `json:"addr"`
	Cluster     string    `json:"cluster"`
	Coordinator string    `json:"coordinator"`
	Algorithm   string    `json:"algorithm"`
	Applied     uint64    `json:"applied"`
	Members     []member  `json:"members"`
	Spare       int       `json:"spare"`
	Ready       bool      `json:"ready"`
	Fetching    *transfer `json:"fetching,omitempty"`
	Awaited     []string  `json:"awaited,omitempty"`
	Problem     string    `json:"problem,omitempty"`
	Divergence  string    `json:"divergence,omitempty"`

	CertificateExpiry time.Time `json:"certificate_expiry,omitzero"`
	Plaintext         bool      `json:"plaintext"`
	// Stopped, unless empty, is why the node has stopped.
	Stopped string `json:"stopped,omitempty"`
	Totals  totals `json:"totals"`
}

type member struct {
	ID        string   `json:"id"`
	Addr      string   `json:"addr"`
	Voter     bool     `json:"voter"`
	Joining   bool     `json:"joining"`
	Reachable bool     `json:"reachable"`
	Applied   uint64   `json:"applied"`
	Hears     []string `json:"hears"`
}

type transfer struct {
	From     string `json:"from"`
	Received int64  `json:"received"`
	Size     int64  `json:"size"`
}

// totals only rise while the node runs, so two answers give a rate.
type totals struct {
	Seconds float64 `json:"seconds"`
	// Commands and Batches are the whole cluster's, as far as this node saw them decided.
	Commands uint64 `json:"commands"`
	Batches  uint64 `json:"batches"`
	// Commits are the groups of commands that were proposed on this node.
	Commits      uint64 `json:"commits"`
	CommitMicros uint64 `json:"commit_micros"`
	Syncs        uint64 `json:"syncs"`
	SyncMicros   uint64 `json:"sync_micros"`
	Elections    uint64 `json:"elections"`
	Snapshots    uint64 `json:"snapshots"`
	Installs     uint64 `json:"installs"`
	Repairs      uint64 `json:"repairs"`
}

func (h *handler) status(w http.ResponseWriter, _ *http.Request) *failure {
	from, s, stopped := h.node.Status(), h.node.Stats(), h.node.Err()
	st := status{
		ID: from.ID, Addr: from.Addr, Cluster: from.Cluster, Coordinator: from.Coordinator, Algorithm: from.Algorithm, Applied: from.Applied,
		Members: []member{}, Spare: from.Spare, Ready: from.Ready && stopped == nil, Fetching: (*transfer)(from.Fetching),
		Awaited: from.Awaited, Problem: text(from.Problem), Divergence: text(from.Divergence), Stopped: text(stopped),
		CertificateExpiry: from.CertificateExpiry, Plaintext: from.Plaintext,
		Totals: totals{
			Seconds: time.Since(h.started).Seconds(), Commands: s.Batch.Sum, Batches: s.Batch.Count,
			Commits: s.Commit.Count, CommitMicros: s.Commit.Sum, Syncs: s.Sync.Count, SyncMicros: s.Sync.Sum,
			Elections: s.Elections, Snapshots: s.Snapshots, Installs: s.Installs, Repairs: s.Repairs,
		},
	}
	for _, m := range from.Members {
		st.Members = append(st.Members, member{
			ID: m.ID, Addr: m.Addr, Voter: m.Voter, Joining: m.Joining, Reachable: m.Reachable, Applied: m.Applied, Hears: m.Hears,
		})
	}
	writeJSON(w, http.StatusOK, st)
	return nil
}

func text(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func (h *handler) health(w http.ResponseWriter, _ *http.Request) *failure {
	if h.node.Err() != nil {
		return failf(http.StatusServiceUnavailable, "unavailable", "the node has stopped")
	}
	writeJSON(w, http.StatusOK, map[string]bool{"ok": true})
	return nil
}

func (h *handler) ready(w http.ResponseWriter, r *http.Request) *failure {
	switch st := h.node.Status(); {
	case st.Ready || h.node.Err() != nil:
		return h.health(w, r)
	case st.Cluster == "":
		return failf(http.StatusServiceUnavailable, "unavailable", "the node belongs to no cluster yet")
	case st.Coordinator == "":
		return failf(http.StatusServiceUnavailable, "no_quorum", "the node has no coordinator")
	case st.Problem != nil:
		// This route needs no token, so it does not quote the problem.
		return failf(http.StatusServiceUnavailable, "unavailable", "the node has a problem, which its status names")
	default:
		return failf(http.StatusServiceUnavailable, "unavailable", "the node is catching up, awaits its vote, reaches no quorum, or is leaving")
	}
}
