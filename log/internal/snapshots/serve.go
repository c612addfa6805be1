package snapshots

import (
	"slices"

	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
)

// Offer tells a peer of the current snapshot, if that is whole and covers a slot.
func (k *Keeper) Offer(p *peers.Peer, slot uint64) {
	if s := k.current; s.Slot >= slot && !k.spoiled {
		p.Send(wire.Message{Kind: wire.KindOffer, Snapshot: &s})
	}
}

// OnPull has the chunk read that a peer asks for. An empty chunk tells the peer that the
// file is gone.
func (k *Keeper) OnPull(p *peers.Peer, m *wire.Message) {
	s := k.current
	if i := slices.IndexFunc(k.old, func(o oldSnapshot) bool { return o.Sum == m.Value }); i >= 0 {
		s = k.old[i].Snapshot
	}
	switch {
	case s.Sum != m.Value || m.Slot >= uint64(s.Size):
		p.Send(wire.Message{Kind: wire.KindChunk, Value: m.Value, Slot: m.Slot})
	case !p.Loading():
		size := min(int64(k.cfg.ChunkBytes), s.Size-int64(m.Slot))
		p.Load(effect.Load{Snapshot: &s, Offset: int64(m.Slot), Bytes: int(size)})
	}
}

// Loaded sends the chunk that has been read. Nil data says that the file is damaged.
func (k *Keeper) Loaded(l effect.Load, data []byte) {
	if data == nil {
		k.Spoil(l.Snapshot.Sum)
	}
	if p := k.peers.Loaded(l.For); p != nil {
		p.Send(wire.Message{Kind: wire.KindChunk, Value: l.Snapshot.Sum, Slot: uint64(l.Offset), Data: data})
	}
}
