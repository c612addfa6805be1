package main

import (
	"fmt"
	"io"
	"slices"
	"sync"
	"time"
)

// maxEvents is how many events are kept for visualisations. All are written out.
const maxEvents = 10_000

type event struct {
	at   time.Duration
	text string
}

// journal is the run's clock, and its record of what was done to the cluster.
type journal struct {
	start time.Time
	out   io.Writer

	mu     sync.Mutex
	events []event
}

func (j *journal) now() time.Duration { return time.Since(j.start) }

func (j *journal) note(format string, args ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	e := event{j.now(), fmt.Sprintf(format, args...)}
	j.events = append(j.events[max(0, len(j.events)+1-maxEvents):], e)
	fmt.Fprintf(j.out, "%s %8.3fs  %s\n", j.start.Add(e.at).Format("15:04:05.000"), e.at.Seconds(), e.text)
}

func (j *journal) between(begin, end time.Duration) []event {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(j.events), func(e event) bool { return e.at < begin || e.at > end })
}
