package metrics

import (
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/heardof/heardof/rsm"
)

// ForHost returns a collector of a host's totals. It has no series for single groups, so its size does
// not grow with their number, and it wakes none. Its metrics begin with heardof_host_, and have the
// host's ID in the label "member".
//
// To watch some groups closely, register [New] for each, with the group's name
// as a label through [prometheus.WrapRegistererWith].
func ForHost(host *rsm.Host) prometheus.Collector {
	return newCollector("heardof_host_", host.Status().ID, slices.Concat(hostFamilies, totalFamilies), func() *reading {
		return &reading{host: host.Status(), Stats: host.Stats(), running: host.Err() == nil}
	})
}

var hostFamilies = []family{
	{
		name: "running", help: "Whether the host has not stopped.",
		collect: func(r *reading, s sink) { s.flag(r.running) },
	}, {
		name: "ready", help: "Whether each of the host's groups is open, and is ready or a standby.",
		collect: func(r *reading, s sink) { s.flag(r.host.Ready) },
	}, {
		name: "groups", help: "Groups that are open on the host, or of which it has data.",
		collect: func(r *reading, s sink) { s.gauge(float64(r.host.Groups)) },
	}, {
		name: "open_groups", help: "Groups that are open.",
		collect: func(r *reading, s sink) { s.gauge(float64(r.host.Open)) },
	}, {
		name: "coordinated_groups", help: "Groups that the host coordinates.",
		collect: func(r *reading, s sink) { s.gauge(float64(r.host.Coordinated)) },
	}, {
		name: "sleeping_groups", help: "Groups that sleep.",
		collect: func(r *reading, s sink) { s.gauge(float64(r.host.Asleep)) },
	}, {
		name: "unhealthy_groups", help: "Groups that are not open, are not ready, lack a member, or have diverged.",
		collect: func(r *reading, s sink) { s.gauge(float64(r.host.Unhealthy)) },
	}, {
		name: "certificate_expiry_timestamp_seconds", help: "When the host's certificate, or an authority in its chain, expires, in Unix time.",
		collect: func(r *reading, s sink) {
			if !r.host.CertificateExpiry.IsZero() {
				s.gauge(float64(r.host.CertificateExpiry.Unix()))
			}
		},
	}, {
		name: "accepts_plaintext", help: "Whether the host lets in connections with no secret or certificate.",
		collect: func(r *reading, s sink) { s.flag(r.host.Plaintext) },
	}, {
		name: "peer_reachable", help: "Whether the host and another hear each other.", labels: []string{"peer"},
		collect: func(r *reading, s sink) {
			for _, p := range r.host.Hosts {
				s.flag(p.Reachable, p.ID)
			}
		},
	}, {
		name: "peer_silence_seconds", help: "Time since another host was last heard, if it has been since this one started.", labels: []string{"peer"},
		collect: func(r *reading, s sink) {
			for _, p := range r.host.Hosts {
				if !p.LastHeard.IsZero() {
					s.gauge(time.Since(p.LastHeard).Seconds(), p.ID)
				}
			}
		},
	},
}
