package metrics

import (
	"slices"
	"time"

	"github.com/heardof/heardof/rsm"
)

// family is one metric, with all its label values.
type family struct {
	name, help string
	labels     []string
	collect    func(*reading, sink)
}

var families = slices.Concat(statusFamilies, totalFamilies)

var statusFamilies = []family{
	{
		name: "info", help: "Always 1. The labels give the cluster's ID and algorithm.", labels: []string{"cluster_id", "algorithm"},
		collect: func(r *reading, s sink) { s.gauge(1, r.Cluster, r.Algorithm) },
	}, {
		name: "running", help: "Whether the node has not stopped.",
		collect: func(r *reading, s sink) { s.flag(r.running) },
	}, {
		name: "ready", help: "Whether the node is a member, has a way to a coordinator, and has caught up.",
		collect: func(r *reading, s sink) { s.flag(r.Ready) },
	}, {
		name: "problem", help: "Whether the node cannot found, join or connect to its cluster until somebody acts.",
		collect: func(r *reading, s sink) { s.flag(r.Problem != nil) },
	}, {
		name: "divergence", help: "Whether a peer's state machine differs from this node's.",
		collect: func(r *reading, s sink) { s.flag(r.Divergence != nil) },
	}, {
		name: "certificate_expiry_timestamp_seconds", help: "When the node's certificate, or an authority in its chain, expires, in Unix time.",
		collect: func(r *reading, s sink) {
			if !r.CertificateExpiry.IsZero() {
				s.gauge(float64(r.CertificateExpiry.Unix()))
			}
		},
	}, {
		name: "accepts_plaintext", help: "Whether the node lets in connections with no secret or certificate.",
		collect: func(r *reading, s sink) { s.flag(r.Plaintext) },
	}, {
		name: "has_coordinator", help: "Whether the node knows a working coordinator.",
		collect: func(r *reading, s sink) { s.flag(r.Coordinator != "") },
	}, {
		name: "is_coordinator", help: "Whether the node is the coordinator.",
		collect: func(r *reading, s sink) { s.flag(r.Coordinator == r.ID) },
	}, {
		name: "term", help: "The term that the node holds, or 0.",
		collect: func(r *reading, s sink) { s.gauge(float64(r.Term)) },
	}, {
		name: "protocol_version", help: "The version of the protocol that the cluster runs, or 0 while the node has no cluster.",
		collect: func(r *reading, s sink) { s.gauge(float64(r.Protocol)) },
	}, {
		name: "standby", help: "Whether the node is a standby that waits to be added.",
		collect: func(r *reading, s sink) { s.flag(r.Standby) },
	}, {
		name: "has_indispensable_member", help: "Whether a witness has dropped writes that only one full voter has.",
		collect: func(r *reading, s sink) { s.flag(r.Indispensable != "") },
	}, {
		name: "members", help: "Members of the cluster, by role.", labels: []string{"role"},
		collect: countMembers,
	}, {
		name: "spare_voters", help: "How many more voters may fail, judging by those that the node reaches. Below zero, it reaches no quorum.",
		collect: func(r *reading, s sink) {
			if r.running {
				s.gauge(float64(r.Spare))
			}
		},
	}, {
		name: "applied_index", help: "Index of the last command applied here.",
		collect: func(r *reading, s sink) { s.gauge(float64(r.Applied)) },
	}, {
		name: "lag_commands", help: "How far the node is behind the highest index that a member has reported.",
		collect: func(r *reading, s sink) {
			if r.running && !r.witness {
				s.gauge(float64(r.newest - r.Applied))
			}
		},
	}, {
		name: "peer_lag_commands", help: "How far a peer's last report is behind the highest index that a member has reported.", labels: []string{"peer"},
		collect: func(r *reading, s sink) {
			for _, p := range r.peers {
				if reported := p.Reachable || p.Applied > 0; reported && p.Role != rsm.Witness {
					s.gauge(float64(r.newest-p.Applied), p.ID)
				}
			}
		},
	}, {
		name: "peer_reachable", help: "Whether the node and a peer hear each other.", labels: []string{"peer"},
		collect: func(r *reading, s sink) {
			for _, p := range r.peers {
				s.flag(p.Reachable, p.ID)
			}
		},
	}, {
		name: "peer_silence_seconds", help: "Time since a peer was last heard, if it has been since the node started.", labels: []string{"peer"},
		collect: func(r *reading, s sink) {
			for _, p := range r.peers {
				if !p.LastHeard.IsZero() {
					s.gauge(time.Since(p.LastHeard).Seconds(), p.ID)
				}
			}
		},
	}, {
		name: "snapshot_transfer_remaining_bytes", help: "What is yet to come of a snapshot on its way to the node.",
		collect: func(r *reading, s sink) {
			var remaining int64
			if t := r.Fetching; t != nil {
				remaining = t.Size - t.Received
			}
			s.gauge(float64(remaining))
		},
	},
}

// totalFamilies are those that a host has too, summed over its groups.
var totalFamilies = []family{
	{
		name: "commit_duration_seconds", help: "Time from when the log took a group of this node's commands until it was decided.",
		collect: func(r *reading, s sink) { s.histogram(&r.Commit, seconds) },
	}, {
		name: "sync_duration_seconds", help: "Time of each durable write to the store.",
		collect: func(r *reading, s sink) { s.histogram(&r.Sync, seconds) },
	}, {
		name: "batch_commands", help: "Commands in each slot that had any.",
		collect: func(r *reading, s sink) { s.histogram(&r.Batch, commands) },
	}, {
		name: "elections_total", help: "Times that the node stood as coordinator.",
		collect: func(r *reading, s sink) { s.counter(r.Elections) },
	}, {
		name: "slots_total", help: "Slots that the node decided by running the algorithm.",
		collect: func(r *reading, s sink) { s.counter(r.Slots) },
	}, {
		name: "rounds_total", help: "Rounds that those slots took.",
		collect: func(r *reading, s sink) { s.counter(r.Rounds) },
	}, {
		name: "snapshots_taken_total", help: "Snapshots that the node took.",
		collect: func(r *reading, s sink) { s.counter(r.Snapshots) },
	}, {
		name: "snapshots_installed_total", help: "Snapshots that the node got from peers.",
		collect: func(r *reading, s sink) { s.counter(r.Installs) },
	}, {
		name: "repairs_total", help: "Times that the node found stored data damaged or out of date.",
		collect: func(r *reading, s sink) { s.counter(r.Repairs) },
	}, {
		name: "removals_total", help: "Dead members that the node removed as the coordinator.",
		collect: func(r *reading, s sink) { s.counter(r.Removals) },
	}, {
		name: "removals_held_total", help: "Times that the node found a reason to keep a dead member.",
		collect: func(r *reading, s sink) { s.counter(r.RemovalsHeld) },
	}, {
		name: "terms_total", help: "Terms that the node began.",
		collect: func(r *reading, s sink) { s.counter(r.Terms) },
	}, {
		name: "fenced_commands_total", help: "Commands of this node that were not applied, as a later term had begun.",
		collect: func(r *reading, s sink) { s.counter(r.Fenced) },
	},
}

func countMembers(r *reading, s sink) {
	if !r.running {
		return
	}
	var voters, witnesses, joining, replicas float64
	for _, m := range r.Members {
		switch {
		case m.Role == rsm.Witness:
			witnesses++
		case m.Voter:
			voters++
		case m.Joining:
			joining++
		default:
			replicas++
		}
	}
	s.gauge(voters, "voter")
	s.gauge(witnesses, "witness")
	s.gauge(joining, "joining")
	s.gauge(replicas, "replica")
}
