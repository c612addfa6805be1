package transport

import (
	"cmp"
	"context"
	"crypto/x509"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"
)

const (
	// A node checks its certificate every checkEvery, and sooner while it has a fault.
	checkEvery, recheckEvery = 5 * time.Second, time.Second
	// A warning of the expiry begins when a quarter of the lifetime is left, and at
	// most longestNotice ahead. cert-manager renews when a third is left and SPIRE
	// at half, so a renewal that works causes none.
	longestNotice = 30 * 24 * time.Hour
	// remindEvery is how often a warning that still holds is repeated.
	remindEvery = time.Hour
)

// finding is what a node makes of its own certificate.
type finding struct {
	// expires is when the first certificate in its chain does, or zero if it does not
	// load. left is the time until then, and due says that a renewal is overdue.
	expires time.Time
	left    time.Duration
	due     bool
	// fault is why no peer can accept it. doubt is why this node would not, which
	// proves nothing: it may have only the others' authorities, or a clock that is
	// behind the issuer's.
	fault, doubt error
}

// inspect returns the worst of the findings for the node's two roles. The texts of
// its errors stay the same for as long as their causes do.
func (c *certificates) inspect() (all finding) {
	roles, err := c.presented()
	if err != nil {
		return finding{fault: fmt.Errorf("this node's certificate cannot be used: %w", err)}
	}
	for i, role := range roles {
		f := role.inspect()
		if i == 0 || f.expires.Before(all.expires) {
			all.expires, all.left, all.due = f.expires, f.left, f.due
		}
		all.fault, all.doubt = cmp.Or(all.fault, f.fault), cmp.Or(all.doubt, f.doubt)
	}
	return all
}

func (p *presentation) inspect() (f finding) {
	leaf, now := p.chain[0], p.options.CurrentTime
	chains, distrust := leaf.Verify(p.options)
	if distrust != nil {
		// The chain that it had when it was new shows an authority that has expired since.
		then := p.options
		then.CurrentTime = leaf.NotBefore
		if chains, _ = leaf.Verify(then); chains == nil {
			chains = [][]*x509.Certificate{p.chain}
		}
	}
	byExpiry := func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }
	var ends []*x509.Certificate
	for _, chain := range chains {
		ends = append(ends, slices.MinFunc(chain, byExpiry))
	}
	end := slices.MaxFunc(ends, byExpiry) // any one chain will do for a peer
	f.expires, f.left = end.NotAfter, end.NotAfter.Sub(now)
	f.due = f.left < min(end.NotAfter.Sub(end.NotBefore)/4, longestNotice)
	switch {
	case now.After(leaf.NotAfter):
		f.fault = fmt.Errorf("this node's certificate expired at %s; renew it", leaf.NotAfter.Format(time.RFC3339))
	case now.Before(leaf.NotBefore):
		f.doubt = fmt.Errorf("this node's certificate is not valid before %s; check the clock", leaf.NotBefore.Format(time.RFC3339))
	case distrust != nil && f.left < 0:
		f.doubt = fmt.Errorf("the authority %q of this node's certificate expired at %s; renew it", end.Subject, end.NotAfter.Format(time.RFC3339))
	case distrust != nil:
		cause, _, _ := strings.Cut(distrust.Error(), ": current time")
		f.doubt = fmt.Errorf("this node's certificate is not trusted by its own CA pool (%s); check the pool, and that the intermediates follow the certificate", cause)
	}
	return f
}

// certificateWatch checks a node's own certificate. Connections that are open outlive
// a certificate, so without it the fault would first show when one of them breaks.
type certificateWatch struct {
	t *Transport
	// refused says that the peers have confirmed a doubt.
	refused bool
	// warned is the last warning, given at warnedAt.
	warned   string
	warnedAt time.Time
}

// watchCertificate gives its first report before it returns.
func (t *Transport) watchCertificate() {
	w := &certificateWatch{t: t}
	f := t.security.certificates.inspect()
	pause := min(w.report(f), recheckEvery)
	t.running.Go(func() {
		for sleep(t.ctx, pause) {
			f := t.security.certificates.inspect()
			w.refused = f.fault == nil && f.doubt != nil && w.inUse() && w.askPeers()
			if t.ctx.Err() == nil {
				pause = w.report(f)
			}
		}
	})
}

// inUse is false for the certificate of Config.AcceptTLS, on which no dial depends.
func (w *certificateWatch) inUse() bool { return w.t.cfg.TLS != nil }

// askPeers reports whether a handshake is refused by some peer and succeeds with
// none. If none answers, the last result stands.
func (w *certificateWatch) askPeers() (refused bool) {
	refused = w.refused
	for _, p := range w.t.roster() {
		if addrs := p.addrs.list(); len(addrs) > 0 {
			ctx, cancel := context.WithTimeout(w.t.ctx, w.t.timing.handshake)
			_, err := w.t.Discover(ctx, addrs[0])
			cancel()
			if err == nil {
				return false
			}
			refused = refused || IsRefusal(err)
		}
	}
	return refused
}

// report passes a finding on, and returns the time until the next check.
func (w *certificateWatch) report(f finding) (pause time.Duration) {
	var problem error
	switch flaw := cmp.Or(f.fault, f.doubt); {
	case flaw != nil && w.inUse() && (f.fault != nil || w.refused):
		problem = flaw
		w.warn("this node can make no new connection", "cause", flaw)
	case flaw != nil:
		w.warn("peers may refuse this node's certificate", "cause", flaw)
	case f.due:
		w.warn("this node's certificate expires soon", "expires", f.expires)
	default:
		w.warned = ""
	}
	w.t.cfg.CertificateChecked(f.expires, problem)
	switch {
	case problem != nil:
		return recheckEvery
	case f.left > 0 && f.left < checkEvery:
		return max(f.left+time.Millisecond, recheckEvery/10)
	}
	return checkEvery
}

func (w *certificateWatch) warn(msg string, args ...any) {
	if warning := fmt.Sprint(msg, args); warning != w.warned || time.Since(w.warnedAt) >= remindEvery {
		w.warned, w.warnedAt = warning, time.Now()
		w.t.reports.log(slog.LevelWarn, msg, "", args...)
	}
}
