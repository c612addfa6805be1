package metrics_test

import (
	"net/http"
	"os"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/admin"
	"github.com/heardof/heardof/rsm/metrics"
)

func ExampleForHost() {
	var host *rsm.Host // from rsm.OpenHost
	mux, registry, token := http.NewServeMux(), prometheus.NewRegistry(), os.Getenv("ADMIN_TOKEN")
	mux.Handle("/admin/", admin.ForHost(host, admin.Options{Token: token}))
	registry.MustRegister(metrics.ForHost(host))
}
