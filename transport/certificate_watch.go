package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"
)

const (
	// A node checks its certificate every checkEvery, and sooner while it has a fault.
	checkEvery, recheckEvery = 5 * time.Second, time.Second
	// patientFor is how long after the last good check a fault becomes a problem. Files
	// do not load while they are being replaced, or while descriptors are short.
	patientFor = checkEvery + 10*time.Second
	// remindEvery is how often a warning that still holds is repeated.
	remindEvery = time.Hour
)

// certificateWatch checks a node's own certificate. Connections that are open outlive
// a certificate, so without it the fault would first show when one of them breaks.
type certificateWatch struct {
	t *Transport
	// loaded is the last finding for a certificate that did load.
	loaded finding
	// goodAt is when a check last found no problem. It is zero while one is reported.
	goodAt time.Time
	// refused says that the peers have confirmed a doubt.
	refused bool
	// objection, unless nil, is a peer's refusal since the issuer or the CA pool changed.
	objection error
	// warned is the last warning, given at warnedAt.
	warned   string
	warnedAt time.Time
}

// watchCertificate gives its first report before it returns.
func (t *Transport) watchCertificate() {
	w := &certificateWatch{t: t, loaded: t.security.certificates.inspect()}
	pause := min(w.report(w.loaded), recheckEvery)
	if w.loaded.doubt != nil {
		w.goodAt = time.Time{} // the peers have not been asked yet
	}
	t.running.Go(func() {
		for sleep(t.ctx, pause) {
			if f := w.check(); t.ctx.Err() == nil {
				pause = w.report(f)
			}
		}
	})
}

// inUse is false for the certificate of Config.AcceptTLS, on which no dial depends.
func (w *certificateWatch) inUse() bool { return w.t.cfg.TLS != nil }

// check inspects the certificate, and tries it on the peers if it is in doubt, or its
// issuer or the CA pool has changed. This node may trust a CA that they lack.
func (w *certificateWatch) check() finding {
	f := w.t.security.certificates.inspect()
	if f.roles == nil {
		return f
	}
	untried := w.objection != nil || !slices.EqualFunc(f.roles, w.loaded.roles, (*presentation).sameTrust)
	w.loaded, w.objection = f, nil
	if f.fault != nil || !w.inUse() || f.doubt == nil && !untried {
		w.refused = false
		return f
	}
	accepted, refusal := w.askPeers(untried)
	// If no peer answers, the last result stands.
	w.refused = f.doubt != nil && !accepted && (w.refused || refusal != nil)
	if untried {
		w.objection = refusal
	}
	return f
}

// askPeers tries a handshake with each peer, or without all only until one succeeds.
// It returns the first refusal.
func (w *certificateWatch) askPeers(all bool) (accepted bool, refusal error) {
	roster := w.t.roster()
	for _, id := range slices.Sorted(maps.Keys(roster)) {
		addrs := roster[id].addrs.list()
		if len(addrs) == 0 || accepted && !all {
			continue
		}
		ctx, cancel := context.WithTimeout(w.t.ctx, w.t.timing.handshake)
		_, err := w.t.Discover(ctx, addrs[0])
		cancel()
		// A contest for the ID comes after TLS has succeeded.
		if err == nil || errors.Is(err, ErrHeld) {
			accepted = true
		} else if IsRefusal(err) && refusal == nil {
			refusal = fmt.Errorf("%s: %s", id, timeless(err))
		}
	}
	return accepted, refusal
}

// timeless returns the text of an error up to where crypto/x509 puts the current time.
func timeless(err error) string {
	text, _, _ := strings.Cut(err.Error(), ": current time")
	return text
}

// report passes a finding on, and returns the time until the next check.
func (w *certificateWatch) report(f finding) (pause time.Duration) {
	var problem error
	flaw := cmp.Or(f.fault, f.doubt)
	blocked := w.inUse() && (f.fault != nil || w.refused)
	switch {
	case !blocked:
		w.goodAt = time.Now()
	case f.left < 0 || time.Since(w.goodAt) >= patientFor:
		problem, w.goodAt = flaw, time.Time{}
	default:
		f.expires = w.loaded.expires
	}
	switch {
	case problem != nil:
		w.warn("this node can make no new connection", "cause", problem)
	case flaw != nil:
		w.warn("peers may refuse this node's certificate", "cause", flaw)
	case w.objection != nil:
		w.warn("a new connection to a peer is refused since this node's certificate or CA pool changed", "cause", w.objection)
	case f.due != nil:
		w.warn("this node's certificate expires soon", "expires", f.due.NotAfter, "subject", f.due.Subject.String(), "authority", f.due.IsCA)
	default:
		w.warned = ""
	}
	w.t.cfg.CertificateChecked(f.expires, problem)
	switch {
	case blocked:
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
