package rsm

import (
	"fmt"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
	"github.com/heardof/heardof/storage"
)

// identityNote is the key under which a host's store says whose it is.
const identityNote = "host"

// identify returns the host's ID with the incarnation of its directory, which it draws for a new one.
func (h *Host) identify() (log.Member, error) {
	self := log.Member{ID: h.cfg.ID, Incarnation: newIncarnation()}
	notes, err := h.store.Notes()
	if err != nil {
		return self, err
	}
	if err := checkRestored(h.cfg.Dir, notes); err != nil {
		return self, err
	}
	for _, note := range notes {
		if note.Key != identityNote {
			continue
		}
		if err := codec.DecodeInto(note.Value, &self); err != nil {
			return self, fmt.Errorf("%s: %w: the host's identity: %w", h.cfg.Dir, ErrDamaged, err)
		}
		if self.ID != h.cfg.ID {
			return self, fmt.Errorf("the data directory %s belongs to the host %q", h.cfg.Dir, self.ID)
		}
		return self, nil
	}
	return self, h.store.Put(storage.Note{Key: identityNote, Value: codec.Append(nil, &self)})
}

// watchStore stops the host once the store takes no more writes. A write that it has
// merely refused stops only its own group.
func (h *Host) watchStore() {
	select {
	case err := <-h.store.Failed():
		h.fail(writeFailed(err))
	case <-h.ctx.Done():
	}
}
