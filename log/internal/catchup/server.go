package catchup

import (
	"github.com/heardof/heardof/log/internal/effect"
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/snapshots"
	"github.com/heardof/heardof/log/internal/wire"
)

// Log has in memory the decisions above Forgotten, up to Decided.
type Log interface {
	Forgotten() uint64
	Decided() uint64
	Decision(slot uint64) wire.Batch
}

// Server gives peers the decisions that they lack. What it remembers of each is in peers.Peer.Feed.
type Server struct {
	peers     *peers.Table
	log       Log
	snapshots *snapshots.Keeper
}

// NewServer returns a Server.
func NewServer(table *peers.Table, log Log, keeper *snapshots.Keeper) *Server {
	return &Server{peers: table, log: log, snapshots: keeper}
}

// OnCatchUp answers a peer from memory, from the store or with a snapshot. Corruptible says
// that the peer must weigh this answer against others, which it can do only within its window.
func (s *Server) OnCatchUp(p *peers.Peer, m *wire.Message, corruptible bool) {
	if m.Slot == 0 || p.Loading() {
		return
	}
	limit, needsSnapshot := AnswerSlots, m.Ticket == 1 || m.Slot <= s.snapshots.Compacted()
	if corruptible {
		limit = members.Window
	}
	switch p.Feed.ValuesOnly = m.Round == 1; {
	case needsSnapshot && p.Feed.ValuesOnly: // another peer is asked for the snapshot
	case m.Ticket == 1 && s.snapshots.Current().Slot < m.Slot:
		p.Feed.Awaits = m.Slot
		s.snapshots.Want(s.log.Decided())
	case needsSnapshot:
		s.snapshots.Offer(p, m.Slot)
	case m.Slot <= s.log.Forgotten():
		p.Load(effect.Load{From: m.Slot, Slots: limit, Bytes: AnswerBytes})
	default:
		var decisions []wire.Batch
		for n, size := m.Slot, 0; n <= s.log.Decided() && len(decisions) < limit && size < AnswerBytes; n++ {
			d := s.log.Decision(n)
			decisions, size = append(decisions, d), size+len(d.Data)
		}
		s.answer(p, decisions)
	}
}

// OfferAwaited offers a snapshot that has just been taken to the peers that asked for one and are
// still behind. They ask each member in turn, so they would otherwise have all take one first.
func (s *Server) OfferAwaited() {
	for _, p := range s.peers.All() {
		if slot := p.Feed.Awaits; slot != 0 && slot <= s.snapshots.Current().Slot {
			if p.Feed.Awaits = 0; p.Decided() < slot {
				s.snapshots.Offer(p, slot)
			}
		}
	}
}

// Loaded sends the decisions that have been read for a peer. Damaged says that the one after
// them cannot be read.
func (s *Server) Loaded(l effect.Load, decisions []wire.Batch, damaged bool) {
	if damaged {
		s.snapshots.Damaged(l.From + uint64(len(decisions)))
	}
	if p := s.peers.Loaded(l.For); p != nil {
		s.answer(p, decisions)
	}
}

func (s *Server) answer(p *peers.Peer, decisions []wire.Batch) {
	for _, d := range decisions {
		tell(p, d, p.Feed.ValuesOnly)
	}
	p.Send(wire.Message{Kind: wire.KindCaughtUp, Decided: s.log.Decided()})
}

func tell(p *peers.Peer, d wire.Batch, valueOnly bool) {
	m := wire.Message{Kind: wire.KindDecided, Slot: d.Slot, Value: d.Value, Data: d.Data}
	if valueOnly {
		m.Round, m.Data = 1, nil
	}
	p.Send(m)
	p.Feed.Sent = d.Slot
}

// Stream passes a fresh decision to the members that do not vote, and so see no rounds. The
// coordinator sends the batch. If messages can be corrupted, each other voter adds its word.
func (s *Server) Stream(d wire.Batch, leading, corruptible bool) {
	if !leading && (!corruptible || !s.peers.Epoch().Seated) {
		return
	}
	for _, p := range s.peers.All() {
		// One that is still catching up would drop the decision, and fetch it again.
		usable := d.Slot <= max(p.Decided(), p.Feed.Sent)+members.Window && !p.Skipping()
		if !p.Seated() && p.Linked() && p.Decided() < d.Slot && d.Slot-p.Decided() < effect.MaxBacklog && usable {
			tell(p, d, !leading && p.Modern())
		}
	}
}
