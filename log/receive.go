package log

// Receive takes in a message. The transport vouches for from.
func (r *Replica) Receive(from Member, m *Message) {
	if r.forming != nil && m.Kind == KindBeat {
		r.onStrayBeat(from)
	}
	if !r.running() || (m.To != 0 && m.To != r.identity.Self.Incarnation) {
		return
	}
	if d := m.Detour; d != nil {
		if r.peer(from) == nil {
			return
		}
		if from = d.From; d.To != r.identity.Self {
			r.passOn(m)
			return
		}
	}
	switch p := r.peer(from); {
	case m.Kind == KindRolledBack:
		r.onRolledBack(from, m)
	case p != nil && !r.credible(p, m.Life):
	case m.Kind == KindRoster:
		r.onRoster(from, m.Roster)
	case r.forming != nil:
		if m.Kind == KindHello {
			r.onHello(from, m.Hello)
		}
	case m.Kind == KindHello, m.Kind == KindJoin, m.Kind == KindBeat && p == nil:
		r.sendRoster(from)
		r.onJoin(from, m.Application)
	case p != nil:
		r.fromPeer(p, m)
	}
	r.commit()
}

// fromPeer takes in the messages that mean the same in every epoch.
func (r *Replica) fromPeer(p *peer, m *Message) {
	switch m.Kind {
	case KindBeat:
		r.onBeat(p, m)
	case KindForward, KindRelay:
		r.onForward(m)
	case KindCatchUp:
		r.onCatchUp(p, m)
	case KindDecided:
		r.onDecided(p, m)
	case KindCaughtUp:
		r.onCaughtUp(p, m)
	case KindOffer:
		r.onOffer(p, m.Snapshot)
	case KindPull:
		r.onPull(p, m)
	case KindChunk:
		r.onChunk(p, m)
	case KindSpoiled:
		r.spoil(m.Value)
	case KindRefusal:
		r.onRefusal(m)
	default:
		if m.Epoch == r.epoch.Epoch {
			r.fromEpoch(p, m)
		}
	}
}

// fromEpoch takes in the messages that count only in the epoch they were sent in.
func (r *Replica) fromEpoch(p *peer, m *Message) {
	switch votes := r.epoch.seated; {
	case m.Kind == KindReadReply && p.seated:
		r.onReadReply(p, m)
	case !votes:
	case m.Kind == KindRead:
		r.onRead(p, m)
	case m.Kind == KindTakeOver:
		r.onTakeOver(m)
	case !p.seated:
	case m.Kind == KindPrepare:
		r.onPrepare(p, m)
	case m.Kind == KindPromise:
		r.onPromise(p, m)
	case m.Kind == KindRound:
		r.onRound(p, m)
	case m.Kind == KindBatch:
		r.onBatch(m)
	case m.Kind == KindFetch:
		r.onFetch(p, m)
	}
}
