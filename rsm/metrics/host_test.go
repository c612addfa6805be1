package metrics_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/metrics"
)

func TestAHostsSeriesDoNotGrowWithItsGroups(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := nodes.LoneHost(t)
		collector := metrics.ForHost(host)
		series := testutil.CollectAndCount(collector)
		for i := range 5 {
			_, err := host.Open(rsm.GroupConfig{Name: fmt.Sprint(i), Founders: []string{"a"}}, newCounter())
			testkit.Must(t, err)
		}
		testkit.Must(t, host.WaitReady(t.Context()))
		testkit.Must(t, host.Node("3").Close())
		time.Sleep(time.Minute)
		if now := testutil.CollectAndCount(collector); now != series {
			t.Errorf("there were %d series, and are %d", series, now)
		}
		testkit.Must(t, testutil.CollectAndCompare(collector, strings.NewReader(`
# HELP heardof_host_sleeping_groups Groups that sleep.
# TYPE heardof_host_sleeping_groups gauge
heardof_host_sleeping_groups{member="a"} 4
# HELP heardof_host_unhealthy_groups Groups that are not open, are not ready, lack a member, or have diverged.
# TYPE heardof_host_unhealthy_groups gauge
heardof_host_unhealthy_groups{member="a"} 1
# HELP heardof_host_elections_total Times that the node stood as coordinator.
# TYPE heardof_host_elections_total counter
heardof_host_elections_total{member="a"} 5
`), "heardof_host_sleeping_groups", "heardof_host_unhealthy_groups", "heardof_host_elections_total"))
	})
}
