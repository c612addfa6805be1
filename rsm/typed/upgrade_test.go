package typed

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"reflect"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

// firstRelease is the default codec as the first release had it.
type firstRelease struct{}

func (firstRelease) Marshal(v any) ([]byte, error)      { return marshal(v) }
func (firstRelease) Unmarshal(data []byte, v any) error { return libraryUnmarshal(data, v) }

// directory stores accounts. Each result is all of them, so replicas notice any difference.
type directory struct{ users map[string]account }

func (d *directory) Apply(_ uint64, users map[string]account) map[string]account {
	maps.Copy(d.users, users)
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

type member struct {
	*Node[map[string]account, map[string]account]
	cfg   rsm.Config
	state *directory
}

// start runs the member with a codec, after it has stopped the one that ran.
func (m *member) start(t *testing.T, codec Codec) {
	t.Helper()
	if m.Node != nil {
		testkit.Must(t, m.Close())
	}
	m.state = &directory{map[string]account{}}
	node, err := Open(m.cfg, m.state, codec)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = node.Close() }) // one of the tests has a node stop with an error
	m.Node = node
}

func (m *member) holds(t *testing.T, want map[string]account) {
	t.Helper()
	var got map[string]account
	testkit.Must(t, m.Read(testkit.Deadline(t), func() { got = maps.Clone(m.state.users) }))
	if !reflect.DeepEqual(got, want) || m.Status().Divergence != nil {
		t.Fatalf("%s holds %v, want %v; divergence: %v", m.cfg.ID, got, want, m.Status().Divergence)
	}
}

// misledCluster returns three nodes of the first release, and the wrong state that they agree on.
func misledCluster(t *testing.T) (members []*member, state map[string]account) {
	peers := map[string]string{"a": testkit.Address(t), "b": testkit.Address(t), "c": testkit.Address(t)}
	for id := range peers {
		m := &member{cfg: rsm.Config{ID: id, Dir: t.TempDir(), Peers: peers}}
		m.start(t, firstRelease{})
		members = append(members, m)
	}
	_, err := members[0].Propose(testkit.Deadline(t), accounts())
	testkit.Must(t, err)
	admin := account{Roles: []string{"admin"}, Note: "new"}
	state = map[string]account{"alice": admin, "bob": admin}
	for _, m := range members {
		m.holds(t, state)
	}
	return members, state
}

// This is the procedure in docs/typed.md.
func TestAnUpgradeAfterSnapshotsKeepsTheReplicasEqual(t *testing.T) {
	t.Parallel()
	ctx := testkit.Deadline(t)
	members, state := misledCluster(t)
	for _, m := range members {
		testkit.Must(t, m.Snapshot(ctx))
	}
	for _, m := range members {
		m.start(t, nil)
		testkit.Must(t, m.WaitReady(ctx))
		users := map[string]account{m.cfg.ID + "1": accounts()["alice"], m.cfg.ID + "2": accounts()["bob"]}
		_, err := m.Propose(ctx, users)
		testkit.Must(t, err)
		maps.Copy(state, users)
		for _, each := range members {
			each.holds(t, state)
		}
	}
	for _, m := range members {
		testkit.Must(t, m.Snapshot(ctx))
	}
	joiner := &member{cfg: rsm.Config{ID: "d", Dir: t.TempDir(), Join: []string{members[0].cfg.Peers["a"]}, Listen: testkit.Address(t), NonVoter: true}}
	joiner.start(t, nil)
	joiner.holds(t, state)
	members = append(members, joiner)

	_, err := members[0].Propose(ctx, accounts())
	testkit.Must(t, err)
	maps.Copy(state, accounts())
	for _, m := range members {
		m.holds(t, state)
	}
}

func TestAnUpgradeWithoutASnapshotStopsTheNodeThatReplays(t *testing.T) {
	t.Parallel()
	members, state := misledCluster(t)
	upgraded := members[2]
	upgraded.start(t, nil)
	select {
	case <-upgraded.Done():
	case <-testkit.Deadline(t).Done():
	}
	if err := upgraded.Err(); !errors.Is(err, rsm.ErrDiverged) || !reflect.DeepEqual(upgraded.state.users, accounts()) {
		t.Fatal(err, upgraded.state.users)
	}

	// The way back is the old release on an empty directory.
	_ = upgraded.Close() // it has stopped already
	upgraded.Node, upgraded.cfg.Dir = nil, t.TempDir()
	upgraded.start(t, firstRelease{})
	testkit.Must(t, upgraded.WaitReady(testkit.Deadline(t)))
	upgraded.holds(t, state)
}
