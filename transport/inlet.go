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
}

// serveLane delivers what arrives on conn until it ends.
func (t *Transport) serveLane(in *inlet, conn net.Conn, cluster log.ClusterID, advertised string) {
	id, turn := in.from.ID, in.peer.turns[in.lane]
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
	case <-in.ctx.Done():
		return
	}
	if in.lane == laneUrgent && advertised != "" && in.ctx.Err() == nil {
		t.cfg.Located(in.from, advertised)
	}
	m := newMeter(conn)
	t.running.Go(func() { m.sendReceipts(in.ctx, t.timing.receipt) })
	err := t.deliver(in, newFrameReader(m, in.lane, cluster))
	in.end(err)

	if errors.Is(err, errBadFrame) || IsRefusal(err) {
		t.reports.log(slog.LevelWarn, "closed a peer's connection", id, "peer", id, "lane", in.lane.String(), "err", err)
	}
	if in.lane == laneUrgent && t.ctx.Err() == nil && !errors.Is(context.Cause(in.ctx), errReplaced) {
		t.cfg.Down(id)
	}
}

func (t *Transport) deliver(in *inlet, r *frameReader) error {
	for {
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
