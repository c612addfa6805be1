package rsm

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/rounds"
)

// remindEvery is how often a node repeats what it is waiting for.
const remindEvery = 10 * time.Second

// reporter logs how the status changes.
type reporter struct {
	cfg        *Config
	last       Status
	removal    log.RemovalStatus
	reminded   time.Time
	lastDamage string
	quorumAt   time.Time // when it last had a quorum, or no cluster
}

func (r *reporter) report(st Status) {
	last, logger := r.last, r.cfg.Logger
	r.last = st
	for _, pair := range [][2]error{{last.Problem, st.Problem}, {last.Divergence, st.Divergence}} {
		if was, is := pair[0], pair[1]; is != nil && (was == nil || was.Error() != is.Error()) {
			level := slog.LevelError
			if errors.Is(is, errStandby) {
				level = slog.LevelInfo
			}
			logger.Log(context.Background(), level, is.Error())
		}
	}
	r.reportIndispensable(last.Indispensable, st.Indispensable)
	same := func(a, b Member) bool { return a.ID == b.ID && a.Role == b.Role }
	if changed := st.Algorithm != last.Algorithm || !slices.EqualFunc(st.Members, last.Members, same); changed || st.Cluster != last.Cluster {
		r.reportMembers(st, changed)
	}
	switch st.Coordinator {
	case last.Coordinator:
	case "":
		logger.Warn("no coordinator", "was", last.Coordinator)
	default:
		logger.Info("new coordinator", "coordinator", st.Coordinator)
	}
	if !slices.Equal(st.Awaited, last.Awaited) || (st.Fetching != nil && last.Fetching == nil) {
		r.reminded = time.Time{}
	}
	if st.Spare >= 0 || st.Cluster == "" || r.quorumAt.IsZero() {
		r.quorumAt = time.Now()
	}
	if time.Since(r.reminded) >= remindEvery {
		r.remind(st)
	}
}

func (r *reporter) reportMembers(st Status, changed bool) {
	var voters, others []string
	for _, m := range st.Members {
		if m.Voter {
			voters = append(voters, m.ID)
		} else {
			others = append(others, m.ID)
		}
	}
	if st.Cluster != "" {
		r.cfg.Logger.Info("the members are known", "cluster", st.Cluster, "algorithm", st.Algorithm, "voters", voters, "nonvoters", others)
	}
	if a, err := r.cfg.resolve(st.Algorithm); err == nil && changed {
		if warning := fragility(a, len(voters)); warning != "" {
			r.cfg.Logger.Warn(warning)
		}
	}
}

func (r *reporter) remind(st Status) {
	r.reminded = time.Now()
	switch t := st.Fetching; {
	case t != nil:
		r.cfg.Logger.Info("fetching a snapshot", "from", t.From, "received", t.Received, "size", t.Size)
	case len(st.Awaited) > 0:
		r.cfg.Logger.Info("waiting for founders", "awaited", st.Awaited)
	case st.Problem == nil && time.Since(r.quorumAt) > obstacleTimeouts*r.cfg.FailureTimeout:
		var away []string
		for _, m := range st.Members {
			if m.Voter && !m.Reachable {
				away = append(away, m.ID)
			}
		}
		r.cfg.Logger.Warn("no quorum; start or reconnect the voters that are away, and check the disks of the others", "away", away)
	case len(st.Members) == 0 && st.Problem == nil && !r.cfg.Standby:
		r.cfg.Logger.Info("looking for the cluster", "join", r.cfg.Join, "peers", r.cfg.founders())
	}
}

func (r *reporter) damage(err error) {
	if err.Error() != r.lastDamage {
		r.lastDamage = err.Error()
		r.cfg.Logger.Error("stored data is damaged, and will be replaced", "cause", err)
	}
}

// fragility returns a warning if an algorithm survives no crash at this size.
func fragility(a rounds.Algorithm, size int) string {
	for n := size; n <= rounds.MaxProcesses; n++ {
		if m, err := a.For(n); err == nil && m.Traits().Crashes > 0 {
			if n == size {
				return ""
			}
			return fmt.Sprintf("%s survives no crash in a cluster of %d; %d members would survive one", a.Name(), size, n)
		}
	}
	return fmt.Sprintf("%s survives no crash in a cluster of %d, or of any larger size", a.Name(), size)
}
