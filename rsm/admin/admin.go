// Package admin lets operators watch and change a cluster over HTTP.
//
//	mux.Handle("/admin/", admin.Handler(node, admin.Options{Token: token}))
//
// The last element of a path names the route, so the handler works under any
// prefix, stripped or not:
//
//	GET  (the prefix itself)               a live status page, for browsers
//	GET  status                            the node's view of its cluster, and its totals
//	GET  health                            200 while the node runs, else 503
//	GET  ready                             200 while it fills its place, else 503
//	GET  ready?full=true                   the same, but 503 on a witness, which serves no client
//	POST members   {"changes": […]}        rsm.Node.ChangeMembers
//	POST remove    {"id": "c"}             rsm.Node.RemoveMember
//	POST transfer  {"id": "b"}             rsm.Node.TransferCoordinator
//	POST switch    {"algorithm": "ute"}    rsm.Node.SwitchAlgorithm
//	POST snapshot                          rsm.Node.Snapshot
//	POST backup                            rsm.Node.Backup, as a stream
//
// Each of the changes is like {"id": "d", "role": "voter", "addr": "10.0.0.4:7000"}.
// The role is voter, nonvoter, witness or removed, and only a new node needs an addr.
//
// A change that succeeds is answered with the status. A backup that fails
// midway breaks the connection. Any other failure is answered with
// {"error": "the cause", "code": "refused"}: 409 if the cluster refuses, and 503
// without a quorum. If the change may still take effect, there is also
// "outcome": "unknown". A standby answers every POST with 503 until it is added,
// and a witness those that need the state, so that a client tries another node.
//
// Paths such as /admin/health/backup and /admin/healthz/backup get 404, so a rule
// that exempts all that begins with /admin/health or /admin/ready from
// authentication exposes no other route. Under a prefix that does not end in
// /admin/, such a rule must match whole elements. If the prefix itself looks like
// such a path, as /health/admin/ does, mount the handler with an [http.ServeMux]
// or behind [http.StripPrefix], so that it can tell the two apart.
package admin

import (
	"cmp"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/heardof/heardof/rsm"
)

// Options say who may use a handler, apart from health and readiness, which are
// open to all. The zero value admits only requests that
// come straight from loopback, and name localhost or a loopback address as
// their host.
type Options struct {
	// Token admits requests from anywhere that bear it, and no others. It goes in
	// "Authorization: Bearer", or is the password of Basic authentication, for which
	// browsers prompt. Serve HTTPS to keep it secret.
	Token string
	// SkipAuth says that the service checks who calls before the handler is
	// reached. Without a Token, every request that reaches it is then admitted.
	SkipAuth bool
	// Timeout is how long a request waits for a quorum. The default is 10 s.
	Timeout time.Duration
	// Logger receives each operation and its outcome; nil discards them.
	Logger *slog.Logger
}

// Handler returns the routes for a node. Whatever the options, it refuses a
// POST that a browser sends from another origin.
func Handler(node *rsm.Node, opts Options) http.Handler {
	return &handler{node: node, common: newCommon(opts)}
}

type handler struct {
	node *rsm.Node
	*common
}

// common is what the handlers of a host and of its groups share.
type common struct {
	opts    Options
	started time.Time
	backups chan struct{} // one element for each that is under way
}

func newCommon(opts Options) *common {
	opts.Timeout = cmp.Or(opts.Timeout, 10*time.Second)
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	return &common{opts: opts, started: time.Now(), backups: make(chan struct{}, maxBackups)}
}

type server interface{ *handler | *hostHandler }

type route[H server] struct {
	method string
	serve  func(H, http.ResponseWriter, *http.Request) *failure
	// probe says that the route needs no token, and so must reveal nothing.
	probe bool
}

// routes are by the last element of the path.
var routes = map[string]route[*handler]{
	"":         {method: http.MethodGet, serve: (*handler).page},
	"status":   {method: http.MethodGet, serve: (*handler).status},
	"health":   {method: http.MethodGet, serve: (*handler).health, probe: true},
	"ready":    {method: http.MethodGet, serve: (*handler).ready, probe: true},
	"members":  {method: http.MethodPost, serve: (*handler).members},
	"remove":   {method: http.MethodPost, serve: (*handler).remove},
	"transfer": {method: http.MethodPost, serve: (*handler).transfer},
	"switch":   {method: http.MethodPost, serve: (*handler).switchAlgorithm},
	"snapshot": {method: http.MethodPost, serve: (*handler).snapshot},
	"backup":   {method: http.MethodPost, serve: (*handler).backup},
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { respond(w, r, h.dispatch) }

func respond(w http.ResponseWriter, r *http.Request, dispatch func(http.ResponseWriter, *http.Request) *failure) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	if f := dispatch(w, r); f != nil {
		f.write(w)
	}
}

func (h *handler) dispatch(w http.ResponseWriter, r *http.Request) *failure {
	route, f := find(routes, &h.opts, w, r)
	if f != nil {
		return f
	}
	if route.method == http.MethodPost && h.node.Status().Standby {
		return standingBy()
	}
	return route.serve(h, w, r)
}

func routeName(r *http.Request) string { return r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:] }

// find returns the route for a request that may use it.
func find[H server](routes map[string]route[H], opts *Options, w http.ResponseWriter, r *http.Request) (route[H], *failure) {
	name := routeName(r)
	route, known := routes[name]
	if !route.probe {
		if f := opts.admit(r); f != nil {
			return route, f
		}
		if element := detour(r); element != "" {
			return route, failf(http.StatusNotFound, "no_route", "there is no admin route below %.100q; if that is part of the prefix, strip the prefix", element)
		}
	}
	if !known {
		return route, failf(http.StatusNotFound, "no_route", "there is no admin route %.100q: try status", name)
	}
	if r.Method != route.method && (r.Method != http.MethodHead || route.method != http.MethodGet) {
		w.Header().Set("Allow", strings.Replace(route.method, http.MethodGet, "GET, HEAD", 1))
		return route, failf(http.StatusMethodNotAllowed, "method_not_allowed", "this route takes %s, not %.20s", route.method, r.Method)
	}
	return route, nil
}
