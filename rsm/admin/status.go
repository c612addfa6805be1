package admin

import (
	"net/http"
	"slices"
	"time"

	"github.com/heardof/heardof/rsm"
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
	Term              uint64    `json:"term"`
	Protocol          int       `json:"protocol"`
	Standby           bool      `json:"standby"`
	Indispensable     string    `json:"indispensable,omitempty"`
	Recruiter         string    `json:"recruiter,omitempty"`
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

	Role string            `json:"role"`
	Meta map[string]string `json:"meta"`
	// Silence is null for a member that has not been heard since the node started.
	Silence *float64 `json:"silence_seconds"`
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
	Removals     uint64 `json:"removals"`
	RemovalsHeld uint64 `json:"removals_held"`
	Terms        uint64 `json:"terms"`
	Fenced       uint64 `json:"fenced"`
}

func (h *handler) status(w http.ResponseWriter, _ *http.Request) *failure {
	from, s, stopped := h.node.Status(), h.node.Stats(), h.node.Err()
	st := status{
		ID: from.ID, Addr: from.Addr, Cluster: from.Cluster, Coordinator: from.Coordinator, Algorithm: from.Algorithm, Applied: from.Applied,
		Members: []member{}, Spare: from.Spare, Ready: from.Ready && stopped == nil, Fetching: (*transfer)(from.Fetching),
		Awaited: from.Awaited, Problem: text(from.Problem), Divergence: text(from.Divergence), Stopped: text(stopped),
		CertificateExpiry: from.CertificateExpiry, Plaintext: from.Plaintext,
		Term: from.Term, Protocol: from.Protocol, Standby: from.Standby, Indispensable: from.Indispensable, Recruiter: from.Recruiter,
		Totals: h.totals(s),
	}
	for _, m := range from.Members {
		st.Members = append(st.Members, describeMember(m))
	}
	writeJSON(w, http.StatusOK, st)
	return nil
}

func (c *common) totals(s rsm.Stats) totals {
	return totals{
		Seconds: time.Since(c.started).Seconds(), Commands: s.Batch.Sum, Batches: s.Batch.Count,
		Commits: s.Commit.Count, CommitMicros: s.Commit.Sum, Syncs: s.Sync.Count, SyncMicros: s.Sync.Sum,
		Elections: s.Elections, Snapshots: s.Snapshots, Installs: s.Installs, Repairs: s.Repairs,
		Removals: s.Removals, RemovalsHeld: s.RemovalsHeld, Terms: s.Terms, Fenced: s.Fenced,
	}
}

func describeMember(from rsm.Member) member {
	m := member{
		ID: from.ID, Addr: from.Addr, Voter: from.Voter, Joining: from.Joining, Reachable: from.Reachable, Applied: from.Applied, Hears: from.Hears,
		Role: from.Role.String(), Meta: from.Meta, Silence: silence(from.LastHeard),
	}
	if m.Meta == nil {
		m.Meta = map[string]string{}
	}
	return m
}

// silence returns the seconds since a time, or nil for the zero time.
func silence(lastHeard time.Time) *float64 {
	if lastHeard.IsZero() {
		return nil
	}
	seconds := time.Since(lastHeard).Round(time.Millisecond).Seconds()
	return &seconds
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
	st, full := h.node.Status(), r.URL.Query().Get("full")
	witness := slices.ContainsFunc(st.Members, func(m rsm.Member) bool { return m.ID == st.ID && m.Role == rsm.Witness })
	switch {
	case full != "" && full != "true" && full != "false":
		return failf(http.StatusBadRequest, "bad_request", "full must be true or false, not %.40q", full)
	case witness && full == "true":
		return explain(rsm.ErrWitness, false)
	case st.Ready || h.node.Err() != nil:
		return h.health(w, r)
	case st.Standby:
		return standingBy()
	case st.Cluster == "":
		return failf(http.StatusServiceUnavailable, "unavailable", "the node belongs to no cluster yet")
	case st.Coordinator == "":
		return failf(http.StatusServiceUnavailable, "no_quorum", "the node has no coordinator")
	case st.Problem != nil:
		// This route needs no token, so it does not quote the problem.
		return failf(http.StatusServiceUnavailable, "unavailable", "the node has a problem, which its status names")
	case witness && st.Indispensable != "":
		return failf(http.StatusServiceUnavailable, "unavailable", "the node is a witness, and has dropped writes that only one full member has")
	default:
		return failf(http.StatusServiceUnavailable, "unavailable", "the node is catching up, awaits its vote, reaches no quorum, or is leaving")
	}
}
