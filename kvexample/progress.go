package main

import (
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/rsm"
)

// progressEvery is also how long work goes on before any progress is shown.
const progressEvery = time.Second

// meter counts the bytes that are written to it, and tells a person how many.
type meter struct {
	done    atomic.Int64
	stopped chan struct{}
	running sync.WaitGroup
}

// startMeter prints a line at each tick until stop. The total is 0 if it is not known.
func startMeter(out io.Writer, ticks <-chan time.Time, doing string, total int64) *meter {
	m := &meter{stopped: make(chan struct{})}
	m.running.Go(func() {
		for {
			select {
			case <-m.stopped:
				return
			case <-ticks:
				fmt.Fprintf(out, "%s: %s\n", doing, progress(m.done.Load(), total))
			}
		}
	})
	return m
}

func (m *meter) Write(p []byte) (int, error) {
	m.done.Add(int64(len(p)))
	return len(p), nil
}

func (m *meter) stop() {
	close(m.stopped)
	m.running.Wait()
}

func progress(done, total int64) string {
	if total <= 0 {
		return size(done)
	}
	return fmt.Sprintf("%s of %s (%d%%)", size(done), size(total), 100*done/total)
}

func size(bytes int64) string {
	for i, unit := range []string{"GiB", "MiB", "KiB"} {
		if scale := int64(1) << (30 - 10*i); bytes >= scale {
			return fmt.Sprintf("%.1f %s", float64(bytes)/float64(scale), unit)
		}
	}
	return fmt.Sprintf("%d B", bytes)
}

// reportCatchingUp logs how far any snapshot has come, and when the node is
// ready after a start or a snapshot.
func reportCatchingUp(status func() rsm.Status, done <-chan struct{}, ticks <-chan time.Time, logger *slog.Logger) {
	for behind := true; ; {
		select {
		case <-done:
			return
		case <-ticks:
		}
		if st := status(); st.Fetching != nil {
			behind = true
			logger.Info("catching up", "from", st.Fetching.From, "snapshot", progress(st.Fetching.Received, st.Fetching.Size))
		} else if behind && st.Ready {
			behind = false
			logger.Info("ready", "applied", st.Applied)
		}
	}
}
