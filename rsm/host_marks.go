package rsm

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/internal/marks"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// A host keeps a mark of each group that it has deleted or left. It tells a mark when it makes it, when
// a message comes from the deleted group, and when a host that has come up holds the group's name.

const (
	markPrefix = "mark/"
	// erasingAtOnce bounds the marks from other hosts that are being acted on. They share their syncs.
	erasingAtOnce = 256
)

func markKey(k marks.Key) string {
	return fmt.Sprintf("%s%x/%x/%s", markPrefix, k.Cluster[:], uint64(k.Founder.Incarnation), k.Name)
}

// storedMarks returns those in a store, the oldest first.
func storedMarks(dir string, store *storage.Shared) (all []marks.Mark, err error) {
	notes, err := store.Notes()
	if err != nil {
		return nil, err
	}
	for _, note := range notes {
		if !strings.HasPrefix(note.Key, markPrefix) {
			continue
		}
		m, err := codec.Decode[marks.Mark](note.Value)
		if err != nil {
			return nil, fmt.Errorf("%s: %w: the mark of a deleted group: %w", dir, ErrDamaged, err)
		}
		all = append(all, m)
	}
	slices.SortFunc(all, func(a, b marks.Mark) int { return cmp.Compare(a.Serial, b.Serial) })
	return all, nil
}

func (h *Host) loadMarks() error {
	all, err := storedMarks(h.cfg.Dir, h.store)
	if err != nil {
		return err
	}
	for _, m := range all {
		if err := h.dropMarks(h.marks.Add(m)); err != nil {
			return err
		}
	}
	return nil
}

func (h *Host) dropMarks(keys []marks.Key) error {
	var notes []storage.Note
	for _, k := range keys {
		notes = append(notes, storage.Note{Key: markKey(k)})
	}
	return h.store.Put(notes...)
}

// keepMark stores a mark. If it is Held, the data under its name goes in the same
// step, and the caller must have that name to itself.
func (h *Host) keepMark(m marks.Mark) error {
	name, erases := m.Key.Name, m.Held
	h.mu.Lock()
	m, news := h.marks.Stamp(m)
	h.mu.Unlock()
	if !news {
		return nil
	}
	note := storage.Note{Key: markKey(m.Key), Value: codec.Append(nil, &m)}
	var err error
	if !erases {
		err = h.store.Put(note)
	} else if err = h.store.Delete(name, note); err != nil && h.hasNote(note) {
		h.cfg.Logger.Warn("files of a deleted group are left", "group", name, "error", err)
		err = nil
	}
	if err != nil {
		return err
	}
	h.mu.Lock()
	dropped := h.marks.Add(m)
	if g := h.groups[name]; g != nil && erases {
		g.stored, g.failure = false, nil
		if g.held.Store(nil); !g.busy {
			delete(h.groups, name)
		}
	}
	h.wanted.forget(name, m.Key.Cluster)
	h.mu.Unlock()
	return h.dropMarks(dropped)
}

func (h *Host) hasNote(note storage.Note) bool {
	notes, _ := h.store.Notes() // a store that cannot say has none
	return slices.ContainsFunc(notes, func(n storage.Note) bool { return n.Key == note.Key && slices.Equal(n.Value, note.Value) })
}

// screen keeps the messages of a deleted group from any other, and tells their sender.
func (h *Host) screen(name string, from log.Claim, attached bool) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch m, g := h.marks.Bars(name, from), h.groups[name]; {
	case m != nil:
		h.tellMark(from.Member.ID, m, 0)
		return false
	case g == nil && !from.Cluster.IsZero():
		h.post.send(from.Member.ID, item{Kind: itemMissing, Name: name})
	case g != nil && attached && founding(from) && from.Founders == g.founders.Load():
		g.hear(from.Member)
	}
	return true
}

func (h *Host) tellMark(to string, m *marks.Mark, call uint64) {
	shared := m.Shared()
	h.post.send(to, item{Kind: itemDeleted, Name: m.Key.Name, Mark: &shared, Call: call})
}

// askForMarks asks about the groups that this host has, open or not, and those that it has left.
func (h *Host) askForMarks(of string) {
	h.mu.Lock()
	var names []string
	for name := range h.groups {
		names = append(names, name)
	}
	for name := range h.marks.Names() {
		if m := h.marks.Last(name); m != nil && m.Left {
			names = append(names, name)
		}
	}
	for name := range h.wanted.names {
		names = append(names, name)
	}
	h.mu.Unlock()
	for _, name := range names {
		h.post.send(of, item{Kind: itemHolds, Name: name})
	}
}

func (h *Host) tellMarks(to, name string) {
	h.mu.Lock()
	deleted := h.marks.Deleted(name)
	h.mu.Unlock()
	for _, m := range deleted {
		h.tellMark(to, m, 0)
	}
}

// takeMark acts on another host's mark. It waits only for its turn, as a group's FSM may be slow to stop.
func (h *Host) takeMark(from string, it item) {
	// Repeats would otherwise take up all turns, waiting for one such FSM.
	type task struct {
		key  marks.Key
		call uint64
	}
	if _, repeat := h.obeying.LoadOrStore(task{it.Mark.Key, it.Call}, nil); repeat {
		return
	}
	select {
	case h.erasing <- struct{}{}:
	case <-h.ctx.Done():
		return
	}
	h.spawn(func() {
		known, err := h.obey(from, it.Mark.Shared())
		h.obeying.Delete(task{it.Mark.Key, it.Call})
		<-h.erasing
		if err == nil && it.Call != 0 {
			h.post.send(from, item{Kind: itemGone, Name: it.Name, Mark: known, Call: it.Call})
		}
	})
}

// obey deletes what a mark covers. It returns the group as this host knew it, if it has deleted
// that, or if the mark names no cluster and its sender is a member of the one that is here.
func (h *Host) obey(from string, m marks.Mark) (known *marks.Mark, err error) {
	name := m.Key.Name
	if m.Left { // a question from checkMembership, which only members answer
		if known, err = h.peek(name); known != nil && !slices.Contains(known.Members, h.cfg.ID) {
			known = nil
		}
		return known, err
	}
	defer h.lockName(name)()
	erased, err := h.erase(name, false, func(held *marks.Holding) bool {
		if m.Key.Cluster.IsZero() && held.Has(from) {
			own := held.Mark(name).Shared()
			known = &own
		}
		return m.Covers(held)
	})
	if err != nil {
		return nil, err
	}
	if erased != nil {
		h.logs.logger(name).Info("the group is deleted", "told by", from)
		for _, id := range erased.Members {
			if id != h.cfg.ID && (id != from || erased.Key != m.Key) { // the sender may not reach them, or know of them
				h.tellMark(id, erased, 0)
			}
		}
		// If this directory is an old copy, the host may belong to a later group of the name.
		for id := range h.post.linked() {
			if !erased.Key.Cluster.IsZero() {
				h.post.send(id, item{Kind: itemMissing, Name: name})
			}
		}
	}
	h.mu.Lock()
	h.wanted.forget(name, m.Key.Cluster)
	concerns := h.marks.Concerns(&m, h.cfg.ID)
	if own := h.marks.Find(m.Key); own != nil && !m.Key.Cluster.IsZero() {
		known = own
	}
	h.mu.Unlock()
	if concerns {
		err = h.keepMark(m)
	}
	return known, err
}

// lockName keeps Open and other marks away from a name, until the function that it returns is called.
func (h *Host) lockName(name string) (unlock func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for h.locked[name] {
		h.settled.Wait()
	}
	h.locked[name] = true
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.locked, name)
		h.settled.Broadcast()
	}
}

// erase stops and deletes the group under a locked name, if doomed says so of what the host holds. It
// returns the mark that it has left, or nil. Called says that Delete was called on this host.
func (h *Host) erase(name string, called bool, doomed func(*marks.Holding) bool) (*marks.Mark, error) {
	held, err := h.condemn(name, doomed)
	if held == nil {
		return nil, err
	}
	m := held.Mark(name)
	m.Called = called
	if err := h.keepMark(m); err != nil {
		return nil, err
	}
	return &m, nil
}

// condemn returns what the host holds if that is doomed, once the group is closed.
func (h *Host) condemn(name string, doomed func(*marks.Holding) bool) (*marks.Holding, error) {
	for {
		g, n := h.awaitOpened(name)
		if g == nil {
			return nil, nil
		}
		if n == nil {
			held, err := g.read()
			if err != nil || !doomed(held) {
				return nil, err
			}
			return held, nil
		}
		// The loop judges, so that the group cannot enter another cluster between the verdict and its end.
		verdict := make(chan *marks.Holding, 1)
		asked := n.inbox.ask(func(l *loop) {
			held := g.holding()
			if !doomed(held) {
				held = nil
			} else {
				l.stop(ErrDeleted)
			}
			verdict <- held
		}, nil)
		if !asked {
			<-n.done
			continue
		}
		held := <-verdict
		if held != nil {
			<-n.done
		}
		return held, nil
	}
}

// awaitOpened waits for an Open that is under way. The node is nil if the group is closed.
func (h *Host) awaitOpened(name string) (*group, *Node) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for ; h.groups[name] != nil; h.settled.Wait() {
		if g := h.groups[name]; !g.busy || g.node != nil {
			return g, g.node
		}
	}
	return nil, nil
}

// read returns what the store has of a closed group. Damaged data tells of no cluster, so no mark covers it.
func (g *group) read() (*marks.Holding, error) {
	if held := g.held.Load(); held != nil {
		return held, nil
	}
	store, err := g.open()
	var stored log.Stored
	if err == nil {
		stored, err = store.Load()
		err = errors.Join(err, store.Close())
	}
	switch {
	case errors.Is(err, ErrDamaged):
		return &marks.Holding{}, nil
	case err != nil:
		return nil, err
	}
	g.learn(&stored.Identity)
	return g.held.Load(), nil
}

// learn follows the identity that a group's node reads or writes.
func (g *group) learn(id *log.Identity) {
	if g == nil || id == nil {
		return
	}
	old := g.held.Load()
	if old == nil || old.Cluster.IsZero() || !id.Formed || old.Self != id.Self || old.Latest.Epoch != id.Latest.Epoch {
		held := marks.HoldingOf(id)
		g.held.Store(&held)
	}
}

// hear notes a founder that greets the group before it has pledged itself. The caller holds the host's lock.
func (g *group) hear(founder log.Member) {
	if held := g.held.Load(); held != nil && held.Pledge.IsZero() {
		g.heard = slices.DeleteFunc(slices.Clone(g.heard), func(m log.Member) bool { return m.ID == founder.ID })
		g.heard = append(g.heard[max(0, len(g.heard)+1-log.MaxMembers):], founder)
	}
}

// holding returns what the host holds of an open group.
func (g *group) holding() *marks.Holding {
	g.host.mu.Lock()
	defer g.host.mu.Unlock()
	held := *g.held.Load()
	held.Heard = g.heard
	return &held
}

// leave frees the disk of a group that has removed this host, and whose store is closed. A
// member is told of its removal only once the others go on without it.
func (g *group) leave(cause error) (left bool) {
	held := g.held.Load()
	if !errors.Is(cause, ErrRemoved) || errors.Is(cause, log.ErrRestart) || held == nil || held.Cluster.IsZero() {
		return false
	}
	m := held.Mark(g.name)
	m.Left = true
	if err := g.host.keepMark(m); err != nil {
		g.host.logs.logger(g.name).Error("the data of a group that has removed this host is left", "error", err)
		return false
	}
	return true
}

// heedRemoval keeps a host that was removed from a group from founding it again, or joining it
// by itself. Stored says that the host has data of the group, which it has had as a standby.
func (h *Host) heedRemoval(cfg *GroupConfig, stored bool) error {
	h.mu.Lock()
	m := h.marks.Last(cfg.Name)
	h.mu.Unlock()
	switch {
	case m == nil || cfg.Standby:
	case m.Left && stored:
		cfg.Founders, cfg.Join, cfg.NonVoter = nil, nil, false
	case m.Left:
		return fmt.Errorf("this host was %w %s, which went on with %q; to take the group again, open it with Standby and add the host with ChangeMembers",
			ErrRemoved, m.Key.Cluster, m.Members)
	case !stored && len(cfg.Founders)+len(cfg.Join) == 0:
		return fmt.Errorf("%w, and a new one needs Founders, Join or Standby", ErrDeleted)
	}
	return nil
}
