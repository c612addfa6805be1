package transport

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"
	"time"
)

// A warning of the expiry begins when a quarter of the lifetime is left, and at
// most longestNotice ahead. cert-manager renews when a third is left and SPIRE
// at half, so a renewal that works causes none. For an authority that outlives
// the node's certificate it is a twelfth, as SPIRE signs with one until a sixth is left.
const longestNotice = 30 * 24 * time.Hour

// finding is what a node makes of its own certificate.
type finding struct {
	// roles is what was inspected, or nil if it does not load.
	roles []*presentation
	// expires is when the first certificate in its chain does, or zero if it does not
	// load. left is the time until then.
	expires time.Time
	left    time.Duration
	// due, unless nil, is a certificate in its chain whose renewal is overdue.
	due *x509.Certificate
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
			all.expires, all.left = f.expires, f.left
		}
		all.due, all.fault, all.doubt = cmp.Or(all.due, f.due), cmp.Or(all.fault, f.fault), cmp.Or(all.doubt, f.doubt)
	}
	all.roles = roles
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
	if !slices.ContainsFunc(chains, func(chain []*x509.Certificate) bool { return overdue(chain, now) == nil }) {
		f.due = overdue(chains[0], now)
	}
	switch {
	case now.After(leaf.NotAfter):
		f.fault = fmt.Errorf("this node's certificate expired at %s; renew it", leaf.NotAfter.Format(time.RFC3339))
	case now.Before(leaf.NotBefore):
		f.doubt = fmt.Errorf("this node's certificate is not valid before %s; check the clock", leaf.NotBefore.Format(time.RFC3339))
	case distrust != nil && f.left < 0:
		f.doubt = fmt.Errorf("the authority %q of this node's certificate expired at %s; renew it", end.Subject, end.NotAfter.Format(time.RFC3339))
	case distrust != nil:
		f.doubt = fmt.Errorf("this node's certificate is not trusted by its own CA pool (%s); check the pool, and that the intermediates follow the certificate", timeless(distrust))
	}
	return f
}

// overdue returns the first certificate of a chain that should have been renewed by now, or nil.
func overdue(chain []*x509.Certificate, now time.Time) *x509.Certificate {
	for _, cert := range chain {
		notice := cert.NotAfter.Sub(cert.NotBefore) / 4
		if cert.NotAfter.After(chain[0].NotAfter) {
			notice /= 3
		}
		if cert.NotAfter.Sub(now) < min(notice, longestNotice) {
			return cert
		}
	}
	return nil
}
