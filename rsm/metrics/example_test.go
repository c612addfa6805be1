package metrics_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/metrics"
)

// counter counts its commands.
type counter struct{ n int }

func (c *counter) Apply(uint64, []byte) []byte    { c.n++; return nil }
func (c *counter) Snapshot() (io.WriterTo, error) { return strings.NewReader(fmt.Sprint(c.n)), nil }
func (c *counter) Restore(r io.Reader) error      { _, err := fmt.Fscan(r, &c.n); return err }

func ExampleNew() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	node, err := rsm.Open(rsm.Config{ID: "a", Dir: dir, Peers: map[string]string{"a": "127.0.0.1:17321"}}, &counter{})
	if err != nil {
		panic(err)
	}
	defer node.Close()
	mux := http.NewServeMux()

	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.New(node))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))

	if _, err := node.Propose(context.Background(), nil); err != nil {
		panic(err)
	}
	scrape := httptest.NewRecorder()
	mux.ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(scrape.Body.String()) {
		if strings.HasPrefix(line, "heardof_applied_index") {
			fmt.Print(line)
		}
	}
	// Output: heardof_applied_index{member="a"} 1
}
