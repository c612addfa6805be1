package rsm

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/heardof/heardof/rounds"
)

// remindEvery is how often a node repeats that it is waiting for founders.
const remindEvery = 10 * time.Second

// reporter logs how the status changes.
type reporter struct {
	logger   *slog.Logger
	refusals map[string]error // by peer: why the last handshake failed
	last     Status
	reminded time.Time
}

func (r *reporter) report(st Status) {
	last := r.last
	r.last = st
	if st.Problem != nil && fmt.Sprint(last.Problem) != st.Problem.Error() {
		r.logger.Error(st.Problem.Error())
	}
	if !slices.Equal(st.Awaited, last.Awaited) {
		r.reminded = time.Time{}
		r.remind()
	}
	if st.Cluster != last.Cluster {
		r.logger.Info("member of a cluster", "cluster", st.Cluster, "algorithm", st.Algorithm, "members", len(st.Members))
	}
	switch st.Coordinator {
	case last.Coordinator:
	case "":
		r.logger.Warn("no coordinator", "was", last.Coordinator)
	default:
		r.logger.Info("new coordinator", "coordinator", st.Coordinator)
	}
}

func (r *reporter) remind() {
	if len(r.last.Awaited) > 0 && time.Since(r.reminded) >= remindEvery {
		r.reminded = time.Now()
		r.logger.Info("waiting for founders", "awaited", r.last.Awaited)
	}
}

// warnIfFragile warns if an algorithm survives no crash at this size.
func warnIfFragile(logger *slog.Logger, a rounds.Algorithm, size int) {
	for n := size; n <= rounds.MaxProcesses; n++ {
		if m, err := a.For(n); err == nil && m.Traits().Crashes > 0 {
			if n > size {
				logger.Warn(fmt.Sprintf("%s survives no crash in a cluster of %d; %d members would survive one", a.Name(), size, n))
			}
			return
		}
	}
	logger.Warn(fmt.Sprintf("%s survives no crash in a cluster of %d, or of any larger size", a.Name(), size))
}
