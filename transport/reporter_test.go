package transport

import (
	"strconv"
	"testing"
	"time"
)

func TestReporterCountsWhatItHoldsBack(t *testing.T) {
	r, now := newReporter(nil), time.Unix(0, 0)
	for i := range reportBurst + 5 {
		if _, ok := r.allow(topic{"down", "b"}, now); ok != (i < reportBurst) {
			t.Fatalf("line %d allowed: %v", i, ok)
		}
	}
	if _, ok := r.allow(topic{"down", "c"}, now); !ok {
		t.Error("one subject silenced another")
	}
	if suppressed, ok := r.allow(topic{"down", "b"}, now.Add(reportPeriod)); !ok || suppressed != 5 {
		t.Errorf("in the next period: allowed %v with %d suppressed, want 5", ok, suppressed)
	}
}

func TestReporterIsBoundedWhateverTheSubjects(t *testing.T) {
	r, now := newReporter(nil), time.Unix(0, 0)
	lines := 0
	for i := range 10 * maxTopics {
		if _, ok := r.allow(topic{"stranger", strconv.Itoa(i)}, now); ok {
			lines++
		}
	}
	if lines != maxTopics+reportBurst || len(r.topics) != maxTopics+1 {
		t.Errorf("%d lines and %d topics", lines, len(r.topics))
	}
	if r.allow(topic{"stranger", "later"}, now.Add(reportPeriod)); len(r.topics) != 1 {
		t.Errorf("%d topics after the period", len(r.topics))
	}
}
