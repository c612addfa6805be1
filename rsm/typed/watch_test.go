package typed

import (
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

func TestWatchGivesATypedNodesMembers(t *testing.T) {
	t.Parallel()
	cfg := rsm.Config{ID: "a", Dir: t.TempDir(), Peers: map[string]string{"a": "127.0.0.1:0"}, Meta: map[string]string{"zone": "north"}}
	st := testkit.Receive(t, open(t, cfg, &sum{}, nil).Watch(t.Context()))
	if len(st.Members) != 1 || st.Members[0].Meta["zone"] != "north" {
		t.Errorf("the members are %+v", st.Members)
	}
}
