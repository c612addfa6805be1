package sim_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/heardof/heardof/internal/balance"
)

// steps is how many moments a tick has. Each host ticks at one of them.
const steps = 4

// fleet simulates hosts that balance their coordinators. A group is only its voters and its coordinator.
type fleet struct {
	t      *testing.T
	rand   *rand.Rand
	now    int
	hosts  []*balance.Balancer // nil while down
	upAt   []int
	moving []int
	groups []fleetGroup
	events map[int][]func()
	// lossy has notes lost, repeated and late, and handovers fail. Strict says that no host has failed lately.
	lossy, strict bool
	handovers     int
}

type fleetGroup struct {
	voters      []int
	coordinator int // or -1
	pinnedUntil int
}

func number(id string) int {
	n, _ := strconv.Atoi(id) // all come from Itoa
	return n
}

func (f *fleet) after(moments int, fn func()) {
	f.events[f.now+1+moments] = append(f.events[f.now+1+moments], fn)
}

func (f *fleet) loads() []int {
	loads := make([]int, len(f.hosts))
	for _, g := range f.groups {
		if g.coordinator >= 0 {
			loads[g.coordinator]++
		}
	}
	return loads
}

func (f *fleet) living(group int) []int {
	return slices.DeleteFunc(slices.Clone(f.groups[group].voters), func(h int) bool { return f.hosts[h] == nil })
}

func (f *fleet) elect(group, host int) {
	g, name := &f.groups[group], strconv.Itoa(group)
	if old := g.coordinator; old >= 0 && old != host && f.hosts[old] != nil {
		f.hosts[old].Follow(name)
	}
	if g.coordinator = host; host < 0 {
		return
	}
	var takers []string
	for _, h := range f.living(group) {
		if h != host {
			takers = append(takers, strconv.Itoa(h))
		}
	}
	f.hosts[host].Lead(name, takers)
}

// toggle kills or starts a host. Elections go to the first voter that is up, which is as uneven as can be.
func (f *fleet) toggle(host int) {
	up := f.hosts[host] == nil
	if f.hosts[host], f.upAt[host], f.moving[host] = nil, f.now, 0; up {
		f.hosts[host] = balance.New(f.rand.Uint32())
	}
	for other, b := range f.hosts {
		if other != host && b != nil {
			if b.Link(strconv.Itoa(host), up); up {
				f.hosts[host].Link(strconv.Itoa(other), true)
			}
		}
	}
	for i, g := range f.groups {
		if living := f.living(i); slices.Contains(living, g.coordinator) {
			f.elect(i, g.coordinator)
		} else {
			f.groups[i].pinnedUntil = 0
			f.elect(i, append(living, -1)[0])
		}
	}
}

func (f *fleet) post(from int, e balance.Envelope) {
	copies, delay := 1, 1
	if f.lossy {
		copies, delay = []int{0, 1, 1, 1, 2}[f.rand.IntN(5)], []int{1, 1, 3 * steps, 30 * steps}[f.rand.IntN(4)]
	}
	for range copies {
		f.after(f.rand.IntN(delay), func() {
			if b := f.hosts[number(e.To)]; b != nil {
				b.Receive(strconv.Itoa(from), e.Note)
			}
		})
	}
}

func (f *fleet) handOver(from int, h balance.Handover) {
	b, group, to := f.hosts[from], number(h.Group), number(h.To)
	g := &f.groups[group]
	switch f.moving[from]++; {
	case f.moving[from] > balance.AtOnce:
		f.t.Fatalf("host %d hands over %d groups at once", from, f.moving[from])
	case g.coordinator != from || !slices.Contains(g.voters, to) || f.now < g.pinnedUntil:
		f.t.Fatalf("host %d hands %+v to %d", from, *g, to)
	case f.now < f.upAt[to]+(balance.WarmTicks-1)*steps && f.strict:
		f.t.Fatalf("host %d has only just come up", to)
	}
	f.after(f.rand.IntN(balance.HandoverTicks*steps), func() {
		if f.hosts[from] != b {
			return
		}
		if f.hosts[to] != nil && (!f.lossy || f.rand.IntN(5) > 0) {
			if loads := f.loads(); f.strict && loads[from] < loads[to]+2 {
				f.t.Fatalf("a handover from %d to %d does not even out %v", from, to, loads)
			}
			f.elect(group, to)
			f.handovers++
		}
		f.moving[from]--
		b.Ended(h)
	})
}

func (f *fleet) run(ticks int) {
	for range ticks * steps {
		f.now++
		for _, fn := range f.events[f.now] {
			fn()
			f.flush()
		}
		delete(f.events, f.now)
		for host, b := range f.hosts {
			if b != nil && (f.now+host)%steps == 0 {
				b.Tick()
			}
		}
		f.flush()
	}
}

func (f *fleet) flush() {
	for host, b := range f.hosts {
		if b == nil {
			continue
		}
		notes, handovers := b.Flush()
		for _, e := range notes {
			f.post(host, e)
		}
		for _, h := range handovers {
			f.handOver(host, h)
		}
	}
}

// wantRest checks that no handover would help, and that none follows.
func (f *fleet) wantRest() {
	loads, before := f.loads(), f.handovers
	for _, g := range f.groups {
		for _, h := range g.voters {
			if loads[g.coordinator] >= loads[h]+2 && f.now >= g.pinnedUntil {
				f.t.Fatalf("the loads stay at %v, with a group %+v", loads, g)
			}
		}
	}
	if f.run(60); f.handovers != before {
		f.t.Fatalf("hosts at rest have handed over %d groups", f.handovers-before)
	}
}

func simulateFleet(t *testing.T, seed uint64) (handovers int) {
	r := rand.New(rand.NewPCG(seed, 0))
	size := 2 + r.IntN(7)
	f := &fleet{t: t, rand: r, hosts: make([]*balance.Balancer, size), upAt: make([]int, size), moving: make([]int, size), events: map[int][]func(){}}
	for range []int{3, 6, 40, 300}[r.IntN(4)] {
		voters := r.Perm(size)[:min(size, []int{1, 3, 3, 3, 5}[r.IntN(5)])]
		slices.Sort(voters)
		f.groups = append(f.groups, fleetGroup{voters: voters, coordinator: -1})
	}
	for host := range size {
		f.toggle(host)
	}
	pinned := r.IntN(len(f.groups))
	f.hosts[f.groups[pinned].coordinator].Pin(strconv.Itoa(pinned))
	f.groups[pinned].pinnedUntil = (balance.PinTicks - 1) * steps
	f.lossy, f.strict = true, true
	f.run(60)

	for f.strict = false; f.now < 200*steps; f.run(r.IntN(20)) {
		f.toggle(r.IntN(size))
	}
	for host, b := range f.hosts {
		if b == nil {
			f.toggle(host)
		}
	}
	f.run(2 * balance.HandoverTicks)
	f.strict = true
	f.run(40)
	f.lossy = false
	f.run(200)
	f.wantRest()
	if f.run(balance.PinTicks); f.now < f.groups[pinned].pinnedUntil {
		t.Fatal("the run is too short for a pin to end")
	}
	f.wantRest()
	return f.handovers
}

// The hosts' seeds are far cheaper than a cluster's, so each stands for several.
func TestBalanceSeeds(t *testing.T) {
	const each = 10
	handovers := 0
	for seed := *from * each; seed < (*from+*seeds)*each; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { handovers += simulateFleet(t, seed) })
	}
	if t.Logf("%d handovers", handovers); handovers == 0 {
		t.Error("no group was handed over")
	}
}
