package metrics

import (
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/heardof/heardof/rsm"
)

func TestHistogramKeepsTheValuesOutsideItsScale(t *testing.T) {
	// The values are 1, 4, 4, 15 and 1000.
	h := rsm.Histogram{Count: 5, Sum: 1024, Buckets: [32]uint64{0: 1, 2: 2, 4: 1, 10: 1}}
	desc := prometheus.NewDesc("h", "help", nil, nil)
	c := prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		sink{desc, out}.histogram(&h, scale{first: 2, last: 4, per: 1000})
	})
	const want = `# HELP h help
# TYPE h histogram
h_bucket{le="0.004"} 3
h_bucket{le="0.008"} 3
h_bucket{le="0.016"} 4
h_bucket{le="+Inf"} 5
h_sum 1.024
h_count 5
`
	if err := testutil.CollectAndCompare(c, strings.NewReader(want)); err != nil {
		t.Fatal(err)
	}
}
