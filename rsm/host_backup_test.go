package rsm

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

// backedUp returns a backup of 20 groups, of which all but g0 have applied their own name.
func (f *fleet) backedUp() (groups []string, data []byte) {
	groups, want := f.found(20), map[string]uint64{"g0": 0}
	for _, g := range groups[1:] {
		f.propose("b", g, g)
		want[g] = 1
	}
	f.open("a", GroupConfig{Name: "waiting", Standby: true})
	var file bytes.Buffer
	info, err := f.hosts["a"].Backup(testkit.Deadline(f.t), &file)
	if testkit.Must(f.t, err); !maps.Equal(info.Groups, want) {
		f.t.Fatalf("the backup has %v", info.Groups)
	}
	return groups, file.Bytes()
}

// failsAfter is a backup that cannot be read to its end a second time.
type failsAfter struct {
	*bytes.Reader
	left int
}

func (r *failsAfter) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p[:min(len(p), 64)])
	if r.left -= n; r.left < 0 {
		return 0, io.ErrNoProgress
	}
	return n, err
}

func TestAHostsBackupRestoresAllItsGroups(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		groups, data := f.backedUp()
		f.stop(abc...)
		dir := func(id string) string { return filepath.Join(f.dir, id) }
		if _, err := RestoreHostBackup(dir("a"), bytes.NewReader(data)); err == nil || !strings.Contains(err.Error(), "used it already") {
			t.Fatalf("over a host's data: %v", err)
		}
		for _, id := range abc {
			f.empty(id)
		}

		if _, err := RestoreHostBackup(dir("a"), &failsAfter{bytes.NewReader(data), len(data) * 3 / 2}); !errors.Is(err, io.ErrNoProgress) {
			t.Fatal(err)
		}
		if _, err := OpenHost(f.config("a")); err == nil || !strings.Contains(err.Error(), "has not finished") {
			t.Fatalf("after half a restore: %v", err)
		}
		for _, some := range []struct {
			id     string
			groups []string
		}{{"a", nil}, {"b", nil}, {"c", groups[:7]}, {"c", groups[7:]}} {
			_, err := RestoreHostBackup(dir(some.id), bytes.NewReader(data), some.groups...)
			testkit.Must(t, err)
		}
		for group, want := range map[string]string{"g1": "restored there already", "none": "no group"} {
			if _, err := RestoreHostBackup(dir("c"), bytes.NewReader(data), group); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: %v", group, err)
			}
		}

		f.start(abc...)
		f.found(len(groups))
		f.want("c", "g0")
		for _, g := range groups[1:] {
			f.propose("a", g, "after")
			f.want("c", g, g, "after")
		}
	})
}

func TestAHostsBackupIsWholeOrFails(t *testing.T) {
	withFleet(t, 3, func(t *testing.T, f *fleet) {
		_, data := f.backedUp()
		for i := len("magic---vers"); i < len(data); i += 7 {
			flipped := slices.Clone(data)
			flipped[i] ^= 1
			for _, bad := range [][]byte{flipped, data[:i]} {
				if _, err := VerifyHostBackup(bytes.NewReader(bad)); !errors.Is(err, ErrDamaged) {
					t.Fatalf("at byte %d: %v", i, err)
				}
			}
		}
		var single bytes.Buffer
		_, err := f.nodes[seat{"a", "g1"}].Backup(t.Context(), &single)
		testkit.Must(t, err)
		_, asHost := VerifyHostBackup(&single)
		_, asNode := VerifyBackup(bytes.NewReader(data))
		if both := errors.Join(asHost, asNode); asHost == nil || asNode == nil || errors.Is(both, ErrDamaged) {
			t.Errorf("the wrong kind of backup: %v", both)
		}

		testkit.Must(t, f.nodes[seat{"a", "g7"}].Close())
		testkit.Must(t, f.nodes[seat{"b", "g7"}].Close())
		for _, id := range []string{"a", "c"} { // on the one it is closed, and on the other it has no quorum
			var file bytes.Buffer
			if _, err := f.hosts[id].Backup(testkit.Deadline(t), &file); err == nil || !strings.Contains(err.Error(), `"g7"`) {
				t.Errorf("%s: %v", id, err)
			}
			if _, err := VerifyHostBackup(&file); !errors.Is(err, ErrDamaged) {
				t.Errorf("what %s has written: %v", id, err)
			}
		}
	})
}
