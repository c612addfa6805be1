package admin

import (
	"context"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/heardof/heardof/rsm"
)

// groupsPerPage bounds an answer of the groups route.
const groupsPerPage = 1000

// ForHost returns the routes for a host, which are mounted and guarded as those of [Handler]:
//
//	GET  (the prefix itself)    a status page: totals, the other hosts, and the unhealthy groups
//	GET  status                 the same as JSON
//	GET  groups?after=NAME      the names of up to 1,000 groups, in order
//	GET  health                 200 while the host runs, else 503
//	GET  ready                  200 while all its groups are open and ready, else 503
//	POST backup                 rsm.Host.Backup, as a stream
//
// With ?group=NAME, each route of Handler is that group's. Health and ready then need the token too.
func ForHost(host *rsm.Host, opts Options) http.Handler {
	return &hostHandler{host: host, common: newCommon(opts)}
}

type hostHandler struct {
	host *rsm.Host
	*common
}

var hostRoutes = map[string]route[*hostHandler]{
	"":       {method: http.MethodGet, serve: (*hostHandler).page},
	"status": {method: http.MethodGet, serve: (*hostHandler).status},
	"groups": {method: http.MethodGet, serve: (*hostHandler).groups},
	"health": {method: http.MethodGet, serve: (*hostHandler).health, probe: true},
	"ready":  {method: http.MethodGet, serve: (*hostHandler).ready, probe: true},
	"backup": {method: http.MethodPost, serve: (*hostHandler).backup},
}

func (h *hostHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) { respond(w, r, h.dispatch) }

func (h *hostHandler) dispatch(w http.ResponseWriter, r *http.Request) *failure {
	_, ofHost := hostRoutes[routeName(r)]
	_, ofGroup := routes[routeName(r)]
	query := r.URL.Query()
	if !query.Has("group") && (ofHost || !ofGroup) {
		route, f := find(hostRoutes, &h.opts, w, r)
		if f != nil {
			return f
		}
		return route.serve(h, w, r)
	}
	// Even a probe would tell a stranger which groups there are.
	if f := h.opts.admit(r); f != nil {
		return f
	}
	if !query.Has("group") {
		return failf(http.StatusBadRequest, "bad_request", "this route acts on one group: add ?group=NAME")
	}
	node := h.host.Node(query.Get("group"))
	if node == nil {
		return failf(http.StatusNotFound, "no_group", "no group %.255q is open on this host", query.Get("group"))
	}
	return (&handler{node: node, common: h.common}).dispatch(w, r)
}

type hostStatus struct {
	ID                string     `json:"id"`
	Addr              string     `json:"addr"`
	Ready             bool       `json:"ready"`
	Stopped           string     `json:"stopped,omitempty"`
	Problem           string     `json:"problem,omitempty"`
	CertificateExpiry time.Time  `json:"certificate_expiry,omitzero"`
	Plaintext         bool       `json:"plaintext"`
	Groups            int        `json:"groups"`
	Open              int        `json:"open"`
	Coordinated       int        `json:"coordinated"`
	Asleep            int        `json:"asleep"`
	Unhealthy         int        `json:"unhealthy"`
	Troubles          []trouble  `json:"troubles"`
	Hosts             []hostPeer `json:"hosts"`
	Totals            totals     `json:"totals"`
}

type trouble struct {
	Group string `json:"group"`
	Cause string `json:"cause"`
}

type hostPeer struct {
	ID        string   `json:"id"`
	Addr      string   `json:"addr"`
	Reachable bool     `json:"reachable"`
	Silence   *float64 `json:"silence_seconds"`
	Refusal   string   `json:"refusal,omitempty"`
}

func (h *hostHandler) read() hostStatus {
	from := h.host.Status()
	st := hostStatus{
		ID: from.ID, Addr: from.Addr, Ready: from.Ready, Stopped: text(h.host.Err()), Problem: text(from.Problem),
		CertificateExpiry: from.CertificateExpiry, Plaintext: from.Plaintext,
		Groups: from.Groups, Open: from.Open, Coordinated: from.Coordinated, Asleep: from.Asleep, Unhealthy: from.Unhealthy,
		Troubles: []trouble{}, Hosts: []hostPeer{}, Totals: h.totals(h.host.Stats()),
	}
	for _, t := range from.Troubles {
		st.Troubles = append(st.Troubles, trouble{t.Group, text(t.Cause)})
	}
	for _, p := range from.Hosts {
		st.Hosts = append(st.Hosts, hostPeer{p.ID, p.Addr, p.Reachable, silence(p.LastHeard), text(p.Refusal)})
	}
	return st
}

func (h *hostHandler) status(w http.ResponseWriter, _ *http.Request) *failure {
	writeJSON(w, http.StatusOK, h.read())
	return nil
}

// groupList is a page of names. Next, unless empty, is the "after" of the following one.
type groupList struct {
	Groups []string `json:"groups"`
	Next   string   `json:"next,omitempty"`
}

func (h *hostHandler) list(after string, limit int) groupList {
	names := h.host.Groups()
	from, _ := slices.BinarySearch(names, after+"\x00")
	if names = names[from:]; len(names) > limit {
		return groupList{names[:limit], names[limit-1]}
	}
	return groupList{Groups: append([]string{}, names...)}
}

func (h *hostHandler) groups(w http.ResponseWriter, r *http.Request) *failure {
	writeJSON(w, http.StatusOK, h.list(r.URL.Query().Get("after"), groupsPerPage))
	return nil
}

func (h *hostHandler) health(w http.ResponseWriter, _ *http.Request) *failure {
	if h.host.Err() != nil {
		return failf(http.StatusServiceUnavailable, "unavailable", "the host has stopped")
	}
	writeJSON(w, http.StatusOK, map[string]bool{"ok": true})
	return nil
}

func (h *hostHandler) ready(w http.ResponseWriter, r *http.Request) *failure {
	if h.host.Status().Ready || h.host.Err() != nil {
		return h.health(w, r)
	}
	return failf(http.StatusServiceUnavailable, "unavailable", "some groups are not open or not ready, and the status names them")
}

func (h *hostHandler) backup(w http.ResponseWriter, r *http.Request) *failure {
	if f := takeNoBody(w, r, "backup"); f != nil {
		return f
	}
	allow(w, h.opts.Timeout+snapshotTimeout)
	// A group without a quorum would otherwise show only as a download that stalls.
	ctx, cancel := context.WithTimeout(r.Context(), h.opts.Timeout)
	defer cancel()
	if err := h.host.WaitReady(ctx); err != nil {
		return h.record(r, "backup", err)
	}
	return h.download(w, r, h.record, func(ctx context.Context, w io.Writer) error {
		_, err := h.host.Backup(ctx, w)
		return err
	})
}

func (h *hostHandler) record(r *http.Request, name string, err error, attrs ...any) *failure {
	if h.log(r, name, err, attrs...); err != nil {
		return explain(err, !h.host.Status().Ready)
	}
	return nil
}
