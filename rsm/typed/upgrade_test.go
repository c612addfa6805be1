package typed_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"reflect"
	"testing"
	"testing/synctest"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
	"github.com/heardof/heardof/rsm/typed"
)

type users = map[string]typed.Account

// directory stores accounts. Each result is all of them, so replicas notice any difference.
type directory struct{ users users }

func (d *directory) Apply(_ uint64, added users) users {
	maps.Copy(d.users, added)
	return d.users
}

func (d *directory) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(d.users)
	return bytes.NewReader(data), err
}

func (d *directory) Restore(r io.Reader) error {
	clear(d.users)
	return json.NewDecoder(r).Decode(&d.users)
}

// fleet is a cluster whose nodes start with the codec of the moment.
type fleet struct {
	*rsmtest.Cluster[*typed.Node[users, users], *directory]
	t     *testing.T
	codec typed.Codec
}

func (f *fleet) holds(want users, ids ...string) {
	f.t.Helper()
	for _, id := range ids {
		var got users
		f.Read(id, func(d *directory) { got = maps.Clone(d.users) })
		if divergence := f.Node(id).Status().Divergence; !reflect.DeepEqual(got, want) || divergence != nil {
			f.t.Fatalf("%s holds %v, want %v; divergence: %v", id, got, want, divergence)
		}
	}
}

func (f *fleet) propose(id string, cmd users) {
	f.t.Helper()
	_, err := f.Node(id).Propose(testkit.Deadline(f.t), cmd)
	testkit.Must(f.t, err)
}

func (f *fleet) snapshot() {
	f.t.Helper()
	for _, id := range founders {
		testkit.Must(f.t, f.Node(id).Snapshot(testkit.Deadline(f.t)))
	}
}

var founders = []string{"a", "b", "c"}

// misled returns three nodes of the first release, and the wrong state that they agree on.
func misled(t *testing.T) (f *fleet, state users) {
	f = &fleet{t: t, codec: typed.FirstRelease{}}
	f.Cluster = rsmtest.Open(t, len(founders), func(cfg rsm.Config) (*typed.Node[users, users], *directory, error) {
		d := &directory{users{}}
		node, err := typed.Open(cfg, d, f.codec)
		return node, d, err
	})
	f.propose("a", typed.Accounts())
	admin := typed.Account{Roles: []string{"admin"}, Note: "new"}
	state = users{"alice": admin, "bob": admin}
	f.holds(state, founders...)
	return f, state
}

// This is the procedure in docs/typed.md.
func TestAnUpgradeAfterSnapshotsKeepsTheReplicasEqual(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, state := misled(t)
		f.snapshot()
		f.codec = nil
		for _, id := range founders {
			f.Restart(id)
			f.Settle()
			added := users{id + "1": typed.Accounts()["alice"], id + "2": typed.Accounts()["bob"]}
			f.propose(id, added)
			maps.Copy(state, added)
			f.holds(state, founders...)
		}
		f.snapshot()
		f.Add("d", func(cfg *rsm.Config) { cfg.NonVoter = true })
		f.holds(state, "d")

		f.propose("a", typed.Accounts())
		maps.Copy(state, typed.Accounts())
		f.holds(state, "a", "b", "c", "d")
	})
}

func TestAnUpgradeWithoutASnapshotStopsTheNodeThatReplays(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, state := misled(t)
		f.codec = nil
		f.Restart("c")
		testkit.Receive(t, f.Node("c").Done())
		if err := f.Node("c").Err(); !errors.Is(err, rsm.ErrDiverged) || !reflect.DeepEqual(f.State("c").users, typed.Accounts()) {
			t.Fatal(err, f.State("c").users)
		}

		// The way back is the old release on an empty directory.
		f.codec = typed.FirstRelease{}
		f.Wipe("c")
		f.Restart("c")
		f.Settle()
		f.holds(state, "c")
	})
}
