package transport

import (
	"context"
	"errors"
	"log/slog"
	"net"

	"github.com/heardof/heardof/log"
)

// inlet is one connection of an inbound lane.
type inlet struct {
	*tie
	peer *peer
	from log.Member
	// pulse is nil unless the lane is the bulk one.
	pulse *pulse
}

// serveLane delivers what arrives on conn until it ends.
func (t *Transport) serveLane(in *inlet, conn net.Conn, cluster log.ClusterID, advertised string) {
	// An ousted urgent lane waits on for its turn, as it owes a Down.
	if !in.awaitTurn(in.ctx) && (in.lane != laneUrgent || !in.ousted() || !in.awaitTurn(t.ctx)) {
		return
	}
	defer func() { <-in.peer.turns[in.lane] }()
	if in.lane == laneUrgent && advertised != "" && in.ctx.Err() == nil {
		t.cfg.Located(in.from, advertised)
	}
	m := newMeter(conn)
	if in.lane == laneBulk {
		in.pulse = m.watch(t.cfg.Silence/20, func() { t.cfg.Arriving(in.from) })
	}
	t.running.Go(func() { m.sendReceipts(in.ctx, t.timing.receipt) })
	err := t.deliver(in, newFrameReader(m, in.lane, cluster))
	in.end(err)

	id := in.from.ID
	if errors.Is(err, errBadFrame) || IsRefusal(err) {
		t.reports.log(slog.LevelWarn, "closed a peer's connection", id, "peer", id, "lane", in.lane.String(), "err", err)
	}
	if in.lane == laneUrgent && t.ctx.Err() == nil && !errors.Is(context.Cause(in.ctx), errReplaced) {
		in.peer.lose(in.tie)
		t.cfg.Down(id)
	}
}

// awaitTurn takes the lane's turn, unless ctx ends first.
func (in *inlet) awaitTurn(ctx context.Context) bool {
	for _, detached := range in.after {
		select {
		case <-detached:
		case <-ctx.Done():
			return false
		}
	}
	select {
	case in.peer.turns[in.lane] <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (t *Transport) deliver(in *inlet, r *frameReader) error {
	for {
		known := r.cluster
		messages, err := r.next()
		if err != nil {
			return err
		}
		if err := in.ctx.Err(); err != nil {
			return err
		}
		// Either side may have learnt its cluster since the handshake.
		if err := t.checkCluster(in.from.ID, r.cluster); err != nil {
			return refusalBy(t.cfg.Self.ID, err.Error())
		}
		if r.cluster != known {
			in.peer.noteCluster(in.tie, r.cluster)
		}
		if in.pulse != nil {
			in.pulse.whole(r.in.Buffered() > 0)
		}
		in.peer.use()
		if in.lane == laneUrgent {
			in.hear()
		}
		switch {
		case in.lane == lanePacket:
			t.deliverPackets(in.peer, in.from, messages)
		case len(messages) > 0:
			t.cfg.Receive(in.from, messages)
		}
	}
}
