package raftcompat

import (
	"context"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// RegisterObserver has an observer from raft.NewObserver told of a raft.RaftState and a
// raft.LeaderObservation, and on the leader of a raft.PeerObservation, a
// raft.FailedHeartbeatObservation and a raft.ResumedHeartbeatObservation. The Raft of an
// Observation is nil. A blocking observer holds up only the observers, and a state that comes
// and goes meanwhile is not reported.
func (r *Raft) RegisterObserver(observer *raft.Observer) {
	o, ok := unpack(observer)
	if !ok {
		r.logger.Error("the observer is nil, or of a release of hashicorp/raft that raftcompat cannot read; it will be told nothing")
		return
	}
	r.DeregisterObserver(observer)
	o.ctx, o.cancel = context.WithCancel(r.ctx)
	r.observers.all.Store(observer, o)
}

// DeregisterObserver returns once nothing more will be sent to an observer, so that its
// channel may be closed.
func (r *Raft) DeregisterObserver(observer *raft.Observer) {
	if found, ok := r.observers.all.LoadAndDelete(observer); ok {
		o := found.(*subscriber) //nolint:forcetypeassert // the map holds nothing else
		o.cancel()
		o.mu.Lock()
		defer o.mu.Unlock()
		o.gone = true
	}
}

type observers struct {
	all  sync.Map // *raft.Observer → *subscriber
	wake chan struct{}
}

// subscriber is the inside of a raft.Observer.
type subscriber struct {
	channel           *chan raft.Observation
	blocking          *bool
	filter            *raft.FilterFn
	observed, dropped *uint64

	ctx    context.Context // ends a send that blocks
	cancel context.CancelFunc
	mu     sync.Mutex // held during a send
	gone   bool
}

// unpack reaches an observer's unexported fields, since raft lets only a *raft.Raft send to
// it. It checks the name and the type of each, so a release that changes them is refused.
func unpack(observer *raft.Observer) (*subscriber, bool) {
	s := &subscriber{}
	return s, observer != nil && field(observer, "channel", &s.channel) && field(observer, "blocking", &s.blocking) &&
		field(observer, "filter", &s.filter) && field(observer, "numObserved", &s.observed) && field(observer, "numDropped", &s.dropped)
}

func field[T any](observer *raft.Observer, name string, to **T) bool {
	f := reflect.ValueOf(observer).Elem().FieldByName(name)
	if !f.IsValid() || f.Type() != reflect.TypeFor[T]() {
		return false
	}
	*to = (*T)(f.Addr().UnsafePointer())
	return true
}

func (s *subscriber) tell(data any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	o := raft.Observation{Data: data}
	switch {
	case s.gone, *s.filter != nil && !(*s.filter)(&o), *s.channel == nil:
	case offer(*s.channel, o), *s.blocking && send(s.ctx, *s.channel, o):
		atomic.AddUint64(s.observed, 1)
	default:
		atomic.AddUint64(s.dropped, 1)
	}
}

func (o *observers) tell(data any) {
	for _, s := range o.all.Range {
		s.(*subscriber).tell(data) //nolint:forcetypeassert // the map holds nothing else
	}
}

// observed is what the observers have been told.
type observed struct {
	state  raft.RaftState
	leader raft.LeaderObservation
	peers  []raft.Server
	// failing has when each silent peer was last reported.
	failing map[raft.ServerID]time.Time
}

// observe tells the observers what has changed, until the Raft has shut down.
func (r *Raft) observe() {
	ticker := time.NewTicker(r.timeout / 2)
	defer ticker.Stop()
	told := observed{state: raft.Follower, failing: map[raft.ServerID]time.Time{}}
	for told.state != raft.Shutdown {
		select {
		case <-ticker.C:
		case <-r.observers.wake:
		case <-r.fsm.Noted():
		case <-r.ctx.Done():
		}
		if state := r.State(); state != told.state {
			told.state = state
			r.observers.tell(state)
		}
		if addr, id := r.LeaderWithID(); addr != told.leader.LeaderAddr || id != told.leader.LeaderID {
			told.leader = raft.LeaderObservation{Leader: addr, LeaderAddr: addr, LeaderID: id}
			r.observers.tell(told.leader)
		}
		if told.state == raft.Leader {
			r.observePeers(&told)
		} else {
			told.peers = nil
			clear(told.failing)
		}
	}
}

func (r *Raft) observePeers(told *observed) {
	v := r.look()
	peers, _ := r.configuration(&v.Status)
	peers = slices.DeleteFunc(peers, func(s raft.Server) bool { return s.ID == r.id })
	for _, p := range told.peers {
		if position(peers, p.ID) < 0 {
			delete(told.failing, p.ID)
			r.observers.tell(raft.PeerObservation{Peer: p, Removed: true})
		}
	}
	for _, p := range peers {
		if position(told.peers, p.ID) < 0 {
			r.observers.tell(raft.PeerObservation{Peer: p})
		}
		// Services remove a peer by the age of its LastContact. As in raft, that is never
		// before the term began, and the report is repeated while the peer is silent.
		heard := v.find(string(p.ID)).LastHeard
		if heard.Before(v.since) {
			heard = v.since
		}
		switch reported, failing := told.failing[p.ID]; {
		case time.Since(heard) >= r.timeout && time.Since(reported) >= r.timeout/2:
			told.failing[p.ID] = time.Now()
			r.observers.tell(raft.FailedHeartbeatObservation{PeerID: p.ID, LastContact: heard})
		case time.Since(heard) < r.timeout && failing:
			delete(told.failing, p.ID)
			r.observers.tell(raft.ResumedHeartbeatObservation{PeerID: p.ID})
		}
	}
	told.peers = peers
}
