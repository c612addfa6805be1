package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// Guard passes to next only the requests that [Handler] would admit with these
// options. It is for a service's other routes, such as its metrics.
func Guard(next http.Handler, opts Options) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if f := opts.admit(r); f != nil {
			f.write(w)
			return
		}
		next.ServeHTTP(w, r)
	})
}

var sameOrigin http.CrossOriginProtection

func (o *Options) admit(r *http.Request) *failure {
	if err := sameOrigin.Check(r); err != nil {
		return failf(http.StatusForbidden, "forbidden", "%v", err)
	}
	switch {
	case o.Token != "":
		return checkToken(r, o.Token)
	case o.SkipAuth:
		return nil
	default:
		return checkLocal(r)
	}
}

func checkToken(r *http.Request, token string) *failure {
	_, given, _ := r.BasicAuth()
	if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(rest)
	}
	// Hashes have one length, so the time taken does not tell the token's either.
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	switch {
	case subtle.ConstantTimeCompare(got[:], want[:]) == 1:
		return nil
	case given == "":
		return failf(http.StatusUnauthorized, "unauthorized", "a token is needed, as a bearer token or as the password with any user name")
	default:
		return failf(http.StatusUnauthorized, "unauthorized", "the token is wrong")
	}
}

// checkLocal looks at the host too: a web page that has pointed its own name at
// 127.0.0.1 connects from loopback, and is of the same origin to its browser.
func checkLocal(r *http.Request) *failure {
	client, _ := netip.ParseAddrPort(r.RemoteAddr) // the zero value is not loopback
	name := (&url.URL{Host: r.Host}).Hostname()
	host, _ := netip.ParseAddr(name)
	switch {
	case !client.Addr().IsLoopback():
		return failf(http.StatusForbidden, "forbidden", "no token is set, so only requests from loopback are served")
	case r.Header.Get("Forwarded") != "" || r.Header.Get("X-Forwarded-For") != "" || r.Header.Get("X-Real-Ip") != "":
		return failf(http.StatusForbidden, "forbidden", "no token is set, so requests through a proxy are not served")
	case !host.IsLoopback() && !strings.EqualFold(name, "localhost"):
		return failf(http.StatusForbidden, "forbidden", "no token is set, so the host must be localhost or a loopback address, not %.100q", name)
	}
	return nil
}
