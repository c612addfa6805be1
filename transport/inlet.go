package transport

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/heardof/heardof/log"
)

// inlet is one connection of an inbound lane.
type inlet struct {
	*tie
	peer *peer
	from log.Member
	// pulse is nil unless the lane is the bulk one.
	pulse *pulse
	// quiet fires when the urgent lane has fallen silent. It is nil for the others.
	quiet *time.Timer
}

// serveLane delivers what arrives on conn until it ends.
func (t *Transport) serveLane(in *inlet, conn net.Conn, cluster log.ClusterID) {
	// An ousted urgent lane waits on for its turn, as it owes a Down.
	if !in.awaitTurn(in.ctx) && (in.lane != laneUrgent || !in.ousted() || !in.awaitTurn(t.ctx)) {
		return
	}
	defer func() { <-in.peer.turns[in.lane] }()
	if in.lane == laneUrgent && in.advertised != "" && in.ctx.Err() == nil {
		t.cfg.Located(in.from, in.advertised)
	}
	if in.lane == laneUrgent {
		in.quiet = time.AfterFunc(t.quiet(), in.peer.doubt)
		defer in.quiet.Stop()
	}
	m := newMeter(conn)
	if in.lane == laneBulk {
		in.pulse = m.watch(t.cfg.Silence/20, func() { t.cfg.Arriving(in.from) })
	}
	t.running.Go(func() { m.sendReceipts(in.ctx, t.timing.receipt) })
	var err error
	if m.prompt = t.carries(in.lane); m.prompt {
		err = t.deliverFrames(in, m)
	} else {
		err = t.deliver(in, newFrameReader(m, in.lane, cluster))
	}
	in.end(err)

	id := in.from.ID
	if errors.Is(err, errBadFrame) || IsRefusal(err) {
		t.reports.log(slog.LevelWarn, "closed a peer's connection", id, "peer", id, "lane", in.lane.String(), "err", err)
	}
	if in.lane == laneUrgent && t.ctx.Err() == nil && !errors.Is(context.Cause(in.ctx), errReplaced) {
		in.peer.lose(in.tie)
		in.peer.doubt()
		t.cfg.Down(id)
	}
}

func (t *Transport) quiet() time.Duration { return max(t.cfg.Silence/2, t.timing.quiet) }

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

func (in *inlet) noteDelivery(quiet time.Duration) {
	in.peer.use()
	if in.lane == laneUrgent {
		in.hear()
		in.quiet.Reset(quiet)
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
		if len(messages) == 0 {
			continue // a probe is no sign that the node above the transport runs
		}
		in.noteDelivery(t.quiet())
		if in.lane == lanePacket {
			t.deliverPackets(in.peer, in.from, messages)
		} else {
			t.cfg.Receive(in.from, messages)
		}
	}
}
