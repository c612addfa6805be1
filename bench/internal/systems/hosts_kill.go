package systems

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

// HostArgument makes the benchmark's program call ServeHost.
const HostArgument = "one-host"

// orders tell the victim what to run.
type orders struct {
	Job   load.Job
	Peers map[string]string
}

// ServeHost is the whole of a process that runs a fleet's last host. It prints its address, reads its
// orders, and prints a line once its groups are open. It returns only on an error, or at the end of its input.
func ServeHost() error {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Println(l.Addr())
	var o orders
	if err := json.NewDecoder(os.Stdin).Decode(&o); err != nil {
		return err
	}
	m, err := openMember(o.Job, o.Job.Spec.Nodes-1, o.Peers, l)
	if err != nil {
		return err
	}
	fmt.Println("open")
	_, err = io.Copy(io.Discard, os.Stdin)
	return errors.Join(errors.New("standard input ended before the host was killed"), err, m.host.Close())
}

// killHost runs the last host as a process of its own, and kills it under load.
func killHost(job load.Job) (run results.Run, err error) {
	f, fleetErr := newFleet(job, job.Spec.Nodes-1)
	self, err := os.Executable()
	if err := errors.Join(fleetErr, err); err != nil {
		return run, err
	}
	victim, err := startProcess(self, HostArgument)
	if err != nil {
		return run, err
	}
	defer victim.kill()
	id := strconv.Itoa(len(f.hosts))
	if f.peers[id], err = victim.answer(); err != nil {
		return run, err
	}
	line, err := json.Marshal(orders{job, f.peers})
	if err != nil {
		return run, err
	}
	// The victim opens its groups while the others do, lest it be left with none to coordinate.
	opened := make(chan error, 1)
	go func() { _, err := victim.ask(string(line)); opened <- err }()
	_, err = f.form()
	if err := errors.Join(<-opened, err); err != nil {
		return run, err
	}
	for start := time.Now(); f.coordinatedBy(id) < job.Spec.FairShare() && time.Since(start) < 10*job.Duration; {
		time.Sleep(job.Duration / 20)
	}
	if run, err = f.outlive(victim, id); err != nil {
		return run, err
	}
	return run, f.finish()
}

func (f *fleet) coordinatedBy(id string) (groups int) {
	for _, n := range f.hosts[0].nodes {
		if n.Status().Coordinator == id {
			groups++
		}
	}
	return groups
}

// outlive keeps every group busy, and times the gap from the signal until each has
// acknowledged a command that was proposed after the victim's death.
func (f *fleet) outlive(victim *process, id string) (run results.Run, err error) {
	spec, clients := f.job.Spec, f.clientsOnAll()
	defer clients.changes()
	var dead, stop atomic.Bool
	var failure atomic.Pointer[error]
	var running sync.WaitGroup
	back, recovered := make([]atomic.Bool, spec.Groups), make(chan time.Time, spec.Groups)
	for client := range spec.Clients {
		running.Go(func() {
			for cmd := make([]byte, spec.Size); !stop.Load(); {
				counts := dead.Load()
				if err := clients.Write(client, cmd); err != nil {
					kept := err
					failure.CompareAndSwap(nil, &kept)
					time.Sleep(time.Millisecond)
				} else if counts && !back[client%spec.Groups].Swap(true) {
					recovered <- time.Now()
				}
			}
		})
	}
	defer stop.Store(true)
	time.Sleep(f.job.Duration)
	run.Orphaned = f.coordinatedBy(id)
	if err := f.profiled(func() error {
		signalled, late := time.Now(), time.After(patience)
		victim.kill()
		dead.Store(true)
		for n := range spec.Groups {
			select {
			case at := <-recovered:
				run.Failover = max(run.Failover, at.Sub(signalled))
			case <-late:
				return fmt.Errorf("%v after the signal, only %d of %d groups have committed", patience, n, spec.Groups)
			}
		}
		return nil
	}); err != nil {
		return run, err
	}
	stop.Store(true)
	running.Wait()
	for g := range spec.Groups {
		run.Acknowledged, run.Failed = run.Acknowledged+f.acked[g].Load(), run.Failed+f.failed[g].Load()
	}
	if err := failure.Load(); err != nil {
		run.FirstFailure = (*err).Error()
	}
	return run, nil
}
