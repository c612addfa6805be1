package wholenode

import (
	"log/slog"
	"maps"
	"os"
	"slices"
	"sync"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

// machine is a host's ID with its address and its directory.
type machine struct {
	*member // of the fleet's own world, so that the steps on the network apply to it
	disk    *disk
	// copies are old ones of its disk.
	copies []*disk
	// called has the groups in which it has ever had a place.
	called map[*world]bool

	// These are of the process, and runs is nil while there is none.
	runs    *rsm.Host
	sockets *memnet.Process
	meta    map[string]string
	seats   map[string]seat
	wanted  *sync.Map // the names that Host.Wanted has given
}

// disk is a host's directory.
type disk struct {
	path string
	// holds says for each name which group's data it may have.
	holds map[string]*world
}

func (f *fleet) emptyDisk() *disk { return &disk{testkit.SmallHostDir(f.t), map[string]*world{}} }

// copyDisk is a snapshot of a file system: it is atomic, even while the host runs.
func (f *fleet) copyDisk(d *disk) *disk {
	synctest.Wait()
	c := &disk{f.t.TempDir(), maps.Clone(d.holds)}
	check(os.CopyFS(c.path, os.DirFS(d.path)))
	return c
}

// mount puts another disk at the path of the one that a stopped machine has, and returns that one.
func (at *machine) mount(d *disk) (old *disk) {
	old, between := at.disk, d.path+".moving"
	check(os.Rename(d.path, between))
	check(os.Rename(old.path, d.path))
	check(os.Rename(between, old.path))
	at.disk, d.path, old.path = d, old.path, d.path
	return old
}

func (at *machine) newMember(finds finding) *member {
	return &member{id: at.id, host: at.host, dir: &directory{finds: finds}}
}

func (at *machine) wants(name string) bool {
	_, wanted := at.wanted.Load(name)
	return wanted
}

// openHost starts a machine's process, with no group open.
func (f *fleet) openHost(at *machine, logName string) {
	f.trace.act("start %s at %s", logName, at.host.Addr(port))
	at.sockets, at.seats, at.wanted = at.host.Start(), map[string]seat{}, new(sync.Map)
	at.meta = map[string]string{"started": time.Since(f.trace.began).String()}
	peers := addresses(f.members)
	peers[at.id] = at.host.Addr(port)
	h, err := rsm.OpenHost(rsm.HostConfig{
		ID: at.id, Dir: at.disk.path, Peers: peers, Meta: at.meta, FailureTimeout: f.timeout,
		Listener: must(at.sockets.Listen(port)), Dial: at.sockets.Dial, Insecure: true, Logger: slog.New(nodeLog{&f.trace, logName}),
	})
	if err != nil {
		f.giveUp(Intact, "%s does not open: %v", logName, err)
	}
	at.runs = h
	names, wanted := h.Wanted(f.ctx), at.wanted
	f.background.Go(func() {
		for name := range names {
			f.trace.act("%s is wanted on %s", name, logName)
			wanted.Store(name, true)
		}
	})
}

// boot starts a machine if it is down, and opens most of its groups. The others come late.
func (f *fleet) boot(at *machine) {
	if at.runs == nil {
		f.openHost(at, at.id)
		f.tend(at, pick(f.dice, 1, 1, 0.6))
	}
}

// tend is a running machine's program. It opens each group that it should with some probability.
func (f *fleet) tend(at *machine, probability float64) {
	if err := at.runs.Err(); err != nil {
		f.giveUp(Intact, "the host %s has stopped by itself: %v", at.id, err)
	}
	for _, g := range f.lives {
		if m := g.on(at); m == nil && at.disk.holds[g.name] == g {
			g.tendLeftover(at)
		} else if m != nil && f.chance(probability) {
			g.tryOpen(at, m)
		}
	}
}

// shutDown ends a machine's process, if it has one. After a crash, the directory is as it was at that moment.
func (f *fleet) shutDown(at *machine, how ending) {
	if at.runs == nil {
		return
	}
	for _, s := range at.seats {
		s.process.unwatch()
	}
	if how == poweredOff {
		at.host.Vanish()
	}
	if how != shutDown {
		at.sockets.Kill()
	}
	if f.ctx.Err() == nil {
		if f.trace.act("%s the host %s", how, at.id); how != shutDown {
			defer at.mount(f.copyDisk(at.disk))
		}
	}
	if err := at.runs.Close(); err != nil && how == shutDown {
		f.violate(Intact, "the host %s does not close: %v", at.id, err)
	}
	for _, name := range slices.Sorted(maps.Keys(at.seats)) {
		at.close(name, how)
	}
	at.sockets.Kill()
	at.runs = nil
}

func (f *fleet) stopMachine(at *machine) { f.shutDown(at, pick(f.dice, shutDown, killed, poweredOff)) }
