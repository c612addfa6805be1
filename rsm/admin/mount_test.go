package admin

import (
	"net/http"
	"strings"
	"testing"
)

func TestExemptingAProbeExposesNoOtherRoute(t *testing.T) {
	t.Parallel()
	h := Handler(openNodes(t, "a")[0], Options{SkipAuth: true})
	mount := func(pattern string, h http.Handler) http.Handler {
		mux := http.NewServeMux()
		mux.Handle(pattern, h)
		return mux
	}
	for _, c := range []struct {
		prefix  string
		handler http.Handler
	}{
		{"/", h},
		{"/admin/", h},
		{"/status/", h},
		{"/admin/", mount("/", h)},
		{"/api/admin/", mount("/api/", h)},
		{"/admin/", mount("/admin/", h)},
		{"/admin/", mount("/admin/{route...}", h)},
		{"/admin/", http.StripPrefix("/admin/", h)},
		{"/health/", mount("127.0.0.1/health/", h)},
		{"/health/", http.StripPrefix("/health", h)},
		{"/health/", mount("/health/", http.StripPrefix("/health", h))},
		{"/api/ready/", http.StripPrefix("/api", mount("/ready/", h))},
		{"/health%20care/admin/", mount("/health%20care/admin/", h)},
		{"/healthcare/admin/", mount("/{tenant}/admin/", h)},
		{"/admin/healthcare/", mount("/admin/healthcare/", h)},
		// Other routers tell the handler nothing, or only the start, of its prefix.
		{"/healthcare/admin/", h},
		{"/readyset/", h},
		{"/admin/teams/healthcare/", h},
		{"/api/healthcare/admin/", mount("/api/", h)},
		{"/api/status/admin/", mount("/api/", h)},
		{"/api/ready-mix/", http.StripPrefix("/api", h)},
	} {
		for _, route := range []string{"GET @status", "GET @health", "GET @ready", "POST @snapshot"} {
			ask(t, c.handler, strings.Replace(route, "@", c.prefix, 1), "").ok()
		}
		refused := []string{
			"POST @health/backup", "POST @ready/snapshot", "POST @health/x/remove", "POST @Health;x/backup", "POST @health/admin/backup",
			"POST @health%2Fbackup", "POST @health/%2E%2E/backup", "POST @open/%2E%2E/backup", "GET @health/status", "GET @health/",
		}
		if strings.HasSuffix(c.prefix, "/admin/") {
			refused = append(refused, "POST @healthz/backup", "POST @%2Freadyz/x/snapshot", "POST @%2E/%48ealthz/backup")
		}
		for _, route := range refused {
			request := strings.Replace(route, "@", c.prefix, 1)
			if a := ask(t, c.handler, request, ""); a.Code != http.StatusNotFound {
				t.Errorf("%s through %T got %d", request, c.handler, a.Code)
			}
		}
	}
	ask(t, mount("/admin/", h), "POST /admin/health/backup", "").fails(404, "no_route", `below "health"`)
}
