// Package metrics exports a node's status and statistics to Prometheus.
//
// It registers nothing itself, and only a program that imports it links the
// Prometheus client.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/heardof/heardof/rsm"
)

// New returns a collector that reads the node at each scrape. It needs no quorum
// and never waits for the disk or the FSM.
//
// Every metric has the node's ID in the label "member", so one registry can hold
// several nodes. If they share an ID, as in different clusters, tell them apart
// with [prometheus.WrapRegistererWith]. Unregister the collector of a closed
// node before registering that of its successor.
func New(node *rsm.Node) prometheus.Collector {
	return newCollector("heardof_", node.Status().ID, families, func() *reading { return read(node) })
}

func newCollector(prefix, id string, families []family, read func() *reading) *collector {
	c := &collector{read: read, families: families}
	member := prometheus.Labels{"member": id}
	for _, f := range families {
		c.descs = append(c.descs, prometheus.NewDesc(prefix+f.name, f.help, f.labels, member))
	}
	return c
}

type collector struct {
	read     func() *reading
	families []family
	descs    []*prometheus.Desc // of each of the families
}

// Describe implements prometheus.Collector.
func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		out <- desc
	}
}

// Collect implements prometheus.Collector.
func (c *collector) Collect(out chan<- prometheus.Metric) {
	r := c.read()
	for i, f := range c.families {
		f.collect(r, sink{c.descs[i], out})
	}
}

// reading is a node or a host at one scrape.
type reading struct {
	rsm.Status
	host rsm.HostStatus
	rsm.Stats
	running bool
	witness bool // the node is one
	// peers are the other members, and newest is the highest index that any member has reported.
	peers  []rsm.Member
	newest uint64
}

func read(node *rsm.Node) *reading {
	r := &reading{Status: node.Status(), Stats: node.Stats(), running: node.Err() == nil}
	if r.newest = r.Applied; !r.running {
		// It knows nothing of the others any more, which is not to say that they are down.
		r.Members, r.Coordinator, r.Ready, r.Fetching = nil, "", false, nil
	}
	for _, m := range r.Members {
		if r.newest = max(r.newest, m.Applied); m.ID != r.ID {
			r.peers = append(r.peers, m)
		} else {
			r.witness = m.Role == rsm.Witness
		}
	}
	return r
}

// sink takes the samples of one family.
type sink struct {
	desc *prometheus.Desc
	out  chan<- prometheus.Metric
}

func (s sink) send(m prometheus.Metric, err error) {
	if err != nil {
		m = prometheus.NewInvalidMetric(s.desc, err)
	}
	s.out <- m
}

func (s sink) gauge(value float64, labels ...string) {
	s.send(prometheus.NewConstMetric(s.desc, prometheus.GaugeValue, value, labels...))
}

func (s sink) flag(set bool, labels ...string) {
	if set {
		s.gauge(1, labels...)
	} else {
		s.gauge(0, labels...)
	}
}

func (s sink) counter(value uint64) {
	s.send(prometheus.NewConstMetric(s.desc, prometheus.CounterValue, float64(value)))
}

// scale picks the buckets 2^first to 2^last of an rsm.Histogram, and says how
// many of its units make one of the metric's.
type scale struct {
	first, last int
	per         float64
}

var (
	seconds  = scale{first: 5, last: 24, per: 1e6} // 32 µs to 17 s
	commands = scale{first: 0, last: 16, per: 1}
)

func (s sink) histogram(h *rsm.Histogram, sc scale) {
	buckets := map[float64]uint64{}
	var upTo uint64
	for i, count := range h.Buckets[:sc.last+1] {
		if upTo += count; i >= sc.first {
			buckets[float64(uint64(1)<<i)/sc.per] = upTo
		}
	}
	s.send(prometheus.NewConstHistogram(s.desc, h.Count, float64(h.Sum)/sc.per, buckets))
}
