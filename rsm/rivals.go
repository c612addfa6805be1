package rsm

import "github.com/heardof/heardof/log"

// These take the transport's news of other nodes under one ID to the replica,
// which decides what follows from it.

// Contest waits for the replica's verdict, which is one turn of the loop away.
func (in *inbox) Contest(holder, rival log.Claim) log.Verdict {
	verdict := make(chan log.Verdict, 1)
	in.post(func(l *loop) {
		l.drain(&in.mail.urgent) // the holder may have answered, or gone
		verdict <- l.replica.Contest(holder, rival)
	})
	select {
	case v := <-verdict:
		return v
	case <-in.stopping:
		return log.Defer
	}
}

func (in *inbox) Rejected(by string, holder log.Claim) {
	in.tell(newsRejected, by, func(l *loop) { l.replica.Rejected(holder) })
}

func (in *inbox) Foreign(caller log.Claim) {
	in.tell(newsForeign, caller.Member.ID, func(l *loop) { l.replica.Foreign(caller) })
}
