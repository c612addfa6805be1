package transport

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
)

var errReplaced = errors.New("replaced by a newer connection")

// inlet is one inbound lane of one peer. It has one connection at a time.
type inlet struct {
	// turn is held by the one goroutine that may make this lane's callbacks. A
	// replaced connection keeps it for as long as it is blocked in one.
	turn chan struct{}

	mu sync.Mutex
	// end closes the latest connection.
	end context.CancelCauseFunc
}

func (in *inlet) replace(end context.CancelCauseFunc) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.end != nil {
		in.end(errReplaced)
	}
	in.end = end
}

// serveLane delivers what arrives on conn until it ends.
func (t *Transport) serveLane(p *peer, conn net.Conn, h *hello) {
	ctx, end := context.WithCancelCause(p.ctx)
	defer end(nil)
	defer bind(ctx, conn)()
	in := &p.in[h.Lane]
	in.replace(end)
	for _, l := range p.out {
		l.hurry()
	}

	select {
	case in.turn <- struct{}{}:
		defer func() { <-in.turn }()
	case <-ctx.Done():
		return
	}
	m := newMeter(conn)
	t.running.Go(func() { m.sendReceipts(ctx, t.timing.receipt) })
	err := t.deliver(ctx, newFrameReader(m, h.Lane, h.Cluster), h)
	end(err)

	if errors.Is(err, errBadFrame) || isRefusal(err) {
		t.reports.log(slog.LevelWarn, "closed a peer's connection", p.id,
			"peer", p.id, "lane", h.Lane.String(), "err", err)
	}
	if h.Lane == laneUrgent && t.ctx.Err() == nil && !errors.Is(context.Cause(ctx), errReplaced) {
		t.down(p.id)
	}
}

func (t *Transport) deliver(ctx context.Context, r *frameReader, h *hello) error {
	for {
		messages, err := r.next()
		if err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		// Either side may have learnt its cluster since the handshake.
		if err := t.checkCluster(h.From, r.cluster); err != nil {
			return refusalBy(t.self.ID, err.Error())
		}
		switch {
		case h.Lane == lanePacket:
			t.deliverPackets(h.sender(), messages)
		case len(messages) > 0:
			t.receive(h.sender(), messages)
		}
	}
}
