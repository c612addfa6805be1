package server

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/rsm"
)

// writeStatus gives the status of a sharded store the form that package admin gives that of a lone node.
func (s *Server) writeStatus(w http.ResponseWriter) error {
	from, shards := s.store.Status()
	stats, stopped := s.store.Host.Stats(), s.store.Err()
	totals, err := json.Marshal(map[string]uint64{
		"seconds": uint64(time.Since(s.started).Seconds()), "commands": stats.Batch.Sum, "batches": stats.Batch.Count,
		"commits": stats.Commit.Count, "commit_micros": stats.Commit.Sum, "syncs": stats.Sync.Count, "sync_micros": stats.Sync.Sum,
		"elections": stats.Elections, "snapshots": stats.Snapshots, "installs": stats.Installs, "repairs": stats.Repairs, "terms": stats.Terms,
	})
	if err != nil {
		return err
	}
	st := api.Status{
		ID: from.ID, Addr: from.Addr, Cluster: from.Cluster, Coordinator: from.Coordinator, Algorithm: from.Algorithm, Applied: from.Applied,
		Members: []api.Member{}, Spare: from.Spare, Ready: from.Ready && stopped == nil, Fetching: (*api.Transfer)(from.Fetching),
		Awaited: from.Awaited, Problem: text(from.Problem), Divergence: text(from.Divergence), Stopped: text(stopped), Totals: totals,
		CertificateExpiry: from.CertificateExpiry, Plaintext: from.Plaintext,
		Term: from.Term, Protocol: from.Protocol, Standby: from.Standby, Indispensable: from.Indispensable, Shards: shards,
	}
	for _, m := range from.Members {
		st.Members = append(st.Members, describeMember(m))
	}
	writeJSON(w, http.StatusOK, st)
	return nil
}

func describeMember(from rsm.Member) api.Member {
	m := api.Member{
		ID: from.ID, Addr: from.Addr, Voter: from.Voter, Joining: from.Joining, Reachable: from.Reachable,
		Applied: from.Applied, Hears: from.Hears, Role: from.Role.String(), Meta: from.Meta,
	}
	if !from.LastHeard.IsZero() {
		seconds := time.Since(from.LastHeard).Round(time.Millisecond).Seconds()
		m.Silence = &seconds
	}
	return m
}

func text(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
