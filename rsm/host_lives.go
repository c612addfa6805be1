package rsm

import (
	"sync"

	"github.com/heardof/heardof/internal/marks"
)

// lives is what a host needs to delete, move and spread its groups.
type lives struct {
	post             post
	asking, fetching line
	// chores are the host's own goroutines. It closes its store only after them.
	chores sync.WaitGroup
	// obeying has the marks from other hosts that are being acted on, and erasing a token for each.
	obeying sync.Map
	erasing chan struct{}
	// answers has a channel for each booking that this host has asked for.
	answers sync.Map

	// The host's lock guards the rest.
	marks     marks.Book
	wanted    wanted
	deletions map[uint64]*deletion
	bookings  map[string]booking
	watches   map[*linkWatch]struct{}
	// locked are the names that are being checked against a mark, or deleted.
	locked map[string]bool
	// settled is signalled when a name is unlocked, or its group has opened or closed.
	settled sync.Cond
}

func (h *Host) initLives() {
	h.post.init()
	h.asking.free, h.fetching.free = askingAtOnce, fetchingAtOnce
	h.erasing, h.deletions, h.locked = make(chan struct{}, erasingAtOnce), map[uint64]*deletion{}, map[string]bool{}
	h.wanted = wanted{names: map[string]*want{}, news: make(chan struct{})}
	h.bookings, h.watches, h.settled.L = map[string]booking{}, map[*linkWatch]struct{}{}, &h.mu
}
