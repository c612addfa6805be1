package rsm

import "github.com/heardof/heardof/log"

// These take the transport's news of other nodes under one ID to the replica,
// which decides what follows from it.

// contest waits for the replica's verdict, which is one turn of the loop away.
func (in *inbox) contest(holder, rival log.Claim) log.Verdict {
	verdict := make(chan log.Verdict, 1)
	in.post(func(l *loop) {
		l.drain(in.urgent) // the holder may have answered, or gone
		verdict <- l.replica.Contest(holder, rival)
	})
	select {
	case v := <-verdict:
		return v
	case <-in.stopping:
		return log.Defer
	}
}

func (in *inbox) rejected(_ string, holder log.Claim) {
	in.post(func(l *loop) { l.replica.Rejected(holder) })
}

func (in *inbox) foreign(caller log.Claim) { in.post(func(l *loop) { l.replica.Foreign(caller) }) }
