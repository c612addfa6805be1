package typed

import (
	"testing"
	"testing/synctest"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/rsm"
)

func TestAGroupTakesTypedCommands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host, cfg := nodes.LoneHost(t), rsm.GroupConfig{Name: "sums", Founders: []string{"a"}}
		if _, err := OpenGroup(host, cfg, withError{}, nil); err == nil || len(host.Groups()) > 0 {
			t.Fatalf("a result that cannot be carried: %v, and the host has %q", err, host.Groups())
		}
		node, err := OpenGroup(host, cfg, &sum{}, nil)
		testkit.Must(t, err)
		add(t, node, 2, 2)
		add(t, node, 3, 5)
	})
}
