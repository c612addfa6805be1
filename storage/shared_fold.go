package storage

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"go.etcd.io/bbolt"
)

// One commit of a host's database is kept short, so that large writes, folds and
// deletions take turns, and the disk is not kept from the journal for long.
const (
	// commitShare is the fraction of the ring that one commit folds, and also takes in large writes.
	commitShare = 16
	// groupCost is what a group counts for in that, apart from its writes.
	groupCost = 2 * blockSize
	// purgeRecords is how many records of deleted groups one commit removes.
	purgeRecords = 4096
)

// round is a fold of all frames up to one. It takes several commits, each for some of the groups.
type round struct {
	members  []*member // those still to be folded
	sequence uint64
	end      int64 // the position after that frame
}

// commit is the plan for one transaction. It is made under Shared.mu, and carried out without.
type commit struct {
	parts     []part
	notes     map[string][]byte
	trimming  trimming
	dead      []*member
	purged    int    // how many of dead the commit has removed altogether
	sequence  uint64 // zero unless the commit ends a round
	journaled uint64
	next      owner
}

// part is what a commit stores of one group. Its listing is always stored.
type part struct {
	member  *member
	state   state
	held    uint64
	pending []pending
	large   *request
	// The commit sets these.
	damage    error
	untrimmed bool
}

// folderHasWork is called with mu held.
func (s *Shared) folderHasWork() bool {
	return len(s.large) > 0 || s.failed == nil && (s.roundIsDue() || len(s.dead) > 0 && !s.closed)
}

func (s *Shared) roundIsDue() bool {
	return s.end-s.start >= min(s.tuning.foldAt, s.journal.ring/2) || s.full && s.end > s.start
}

// foldLoop is the folder.
func (s *Shared) foldLoop() {
	defer s.running.Done()
	s.mu.Lock()
	defer s.mu.Unlock()
	var r *round
	for !s.closed || s.unended > 0 {
		switch {
		case s.failed != nil && len(s.large) > 0:
			s.queue, s.large = append(s.queue, s.large...), nil
			s.forWriter.Signal()
		case s.failed == nil && (r != nil || s.folderHasWork()):
			if r == nil && s.roundIsDue() {
				r = s.beginRound()
			}
			r = s.step(r)
		default:
			s.forFolder.Wait()
		}
	}
	if r != nil {
		s.unfolded = append(s.unfolded, r.members...) // for Close
	}
}

func (s *Shared) beginRound() *round {
	r := &round{members: s.unfolded, sequence: s.sequence, end: s.end}
	s.unfolded = nil
	for _, m := range r.members {
		m.queued = false
	}
	// Neighbours share the pages that lead to them.
	slices.SortFunc(r.members, byNumber)
	return r
}

// step makes one commit, and returns r unless that has ended. The caller holds mu.
func (s *Shared) step(r *round) *round {
	budget := int(s.journal.ring / commitShare)
	var members []*member
	var folded, direct int // in bytes
	for ; r != nil && len(r.members) > 0 && folded < budget; r.members = r.members[1:] {
		members, folded = append(members, r.members[0]), folded+groupCost
		for _, p := range r.members[0].pending {
			folded += len(p.entries)
		}
	}
	var large []request
	for ; len(s.large) > 0 && direct < budget; s.large = s.large[1:] {
		large, direct = append(large, s.large[0]), direct+groupCost+leastSize(&s.large[0].group.write)
		s.large[0] = request{}
	}
	c := s.plan(members, large, s.sequence)
	last := r != nil && len(r.members) == 0
	if last {
		c.sequence = r.sequence
	}
	c.trimming = s.planTrimming(folded + direct)
	c.dead = slices.Clone(s.dead[:min(len(s.dead), purgeRecords)])
	s.mu.Unlock()
	err := s.database.transactMapped(true, c.run)
	if last && err == nil {
		err = s.checkFiles()
	}
	if r == nil || last {
		s.database.release() // the commits of a round read the same parts of the file
	}
	s.mu.Lock()
	if s.fail(err); err == nil {
		s.settle(c)
		if last {
			s.start, r = r.end, nil
		}
	}
	s.queue = append(s.queue, large...)
	s.forWriter.Signal()
	s.ended.Broadcast()
	return r
}

// plan takes the catalog's changes, the pending writes of members, and the large
// writes with those before them. The caller holds mu.
func (s *Shared) plan(members []*member, large []request, journaled uint64) *commit {
	c := &commit{notes: s.changedNotes, journaled: journaled, next: s.next}
	parts := map[*member]part{}
	for _, m := range s.changedMembers {
		parts[m] = part{member: m, state: m.state, held: m.held}
	}
	for _, m := range members {
		if len(m.pending) > 0 {
			parts[m] = part{member: m, state: m.state, held: m.held, pending: m.pending}
		}
	}
	for i := range large {
		m := large[i].group.member
		parts[m] = part{member: m, state: m.state, held: m.held, pending: m.pending, large: &large[i]}
	}
	c.parts = slices.SortedFunc(maps.Values(parts), func(a, b part) int { return byNumber(a.member, b.member) })
	s.changedMembers, s.changedNotes = nil, map[string][]byte{}
	return c
}

// settle takes in a commit that has succeeded. The caller holds mu.
func (s *Shared) settle(c *commit) {
	s.settleTrimming(&c.trimming)
	for _, p := range c.parts {
		m := p.member
		if p.untrimmed {
			s.noteUntrimmed(m)
		}
		if p.damage != nil {
			m.damage = fmt.Errorf("%s: %w", s.place(m.number), p.damage)
		}
		if m.state != deleted {
			// The copy lets go of the folded frames.
			m.pending = append([]pending(nil), m.pending[min(p.held-m.held, uint64(len(m.pending))):]...)
		}
		m.held = p.held
		if r := p.large; r != nil && r.err == nil {
			r.route, r.err, m.serial, m.marks = committed, m.damage, p.held, r.group.after
		}
	}
	for _, m := range c.dead[:c.purged] {
		delete(s.numbers, m.number)
	}
	s.dead = slices.Delete(s.dead, 0, c.purged)
}

// checkpoint commits everything at once, as the frames up to sequence, while
// neither goroutine runs. An empty frame follows, as in [Bolt.checkpoint].
func (s *Shared) checkpoint(sequence, journaled uint64) error {
	s.mu.Lock()
	c := s.plan(s.beginRound().members, nil, journaled)
	s.mu.Unlock()
	c.sequence = sequence
	if err := s.database.transact(true, c.run); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.settle(c)
	s.sequence, s.start = sequence, s.end
	f := s.nextFrame(frameHeaderSize)
	s.sequence, s.end = f.sequence, f.end()
	return s.journal.write(f, make([]byte, frameHeaderSize, blockSize))
}

func (c *commit) run(tx *bbolt.Tx) error {
	x, err := openIndex(tx)
	if err != nil {
		return err
	}
	var room []packed
	for i := range c.parts {
		p := &c.parts[i]
		if err := p.store(x, &room); err != nil {
			return err
		}
		if err := x.setListing(p.member.number, p.state, p.held, p.member.name); err != nil {
			return err
		}
	}
	for _, key := range slices.Sorted(maps.Keys(c.notes)) {
		if err := x.setNote(key, c.notes[key]); err != nil {
			return err
		}
	}
	if err := c.trimming.run(x); err != nil {
		return err
	}
	for left := purgeRecords; c.purged < len(c.dead); c.purged++ {
		if left, err = x.purge(c.dead[c.purged].number, left); err != nil {
			return err
		} else if left < 0 {
			break
		}
	}
	x.head.Sequence, x.head.Journaled = max(x.head.Sequence, c.sequence), max(x.head.Journaled, c.journaled)
	x.head.Next = uint64(c.next)
	return x.storeHead()
}

// store folds the part's writes, and raises its held by their number.
//
// If the group's head is damaged, its writes are dropped, since keeping them would
// stop the ring for all. The listing counts them, so the group can never again pass for sound.
func (p *part) store(x *index, room *[]packed) error {
	number, writes := p.member.number, p.pending
	if r := p.large; r != nil {
		var entries []byte
		if entries, r.err = number.appendWrite(nil, &r.group.write, r.group.after); r.err == nil {
			writes = append(slices.Clip(writes), pending{entries, allSlots})
		}
	}
	if len(writes) == 0 {
		return nil
	}
	v, err := groupView(x.groups, number, p.held)
	p.held += uint64(len(writes))
	if err == nil && v.tree.Bucket == nil {
		v.tree.Bucket, err = x.groups.CreateBucket(number.bucketName())
	}
	if err == nil {
		v.head.Sequence = p.held
		err = v.storeWrites(writes, room)
		p.untrimmed = v.untrimmed
	}
	if errors.Is(err, ErrDamaged) {
		p.damage, err = err, nil
	}
	return err
}

// purge removes up to budget records of a deleted group, and then the group. It
// returns what is left of budget, which is negative if some of the group remains.
func (x *index) purge(number owner, budget int) (int, error) {
	name := number.bucketName()
	if t := (tree{x.groups.Bucket(name)}); t.Bucket != nil {
		// bbolt's DeleteBucket can miss nested buckets, and deleting under a cursor can skip keys.
		var names [][]byte
		c := t.Cursor()
		for k, _ := c.First(); k != nil; k, _ = c.Next() {
			if budget--; budget < 0 {
				break
			}
			names = append(names, k)
		}
		for _, k := range slices.Backward(names) {
			if err := t.remove(k); err != nil {
				return 0, err
			}
		}
		if budget < 0 {
			return budget, nil
		}
	}
	if err := (tree{x.groups}).remove(name); err != nil {
		return 0, err
	}
	return budget, x.set(listingKey(number), nil)
}
