package importtest

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/raftcompat/raftimport"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

// refused returns the error of an import, which must have left everything as it was.
func refused(t *testing.T, cfg raftimport.Config, dirs ...string) error {
	t.Helper()
	out, before := t.TempDir(), fingerprint(t, dirs...)
	cfg.Sources, cfg.Backup, cfg.Dir = sources(dirs...), filepath.Join(out, "backup"), filepath.Join(out, "dir")
	_, err := raftimport.Import(t.Context(), cfg)
	if left := must(os.ReadDir(out)); len(left) > 0 {
		t.Errorf("the import gave %v, and left %v", err, left)
	}
	wantUnchanged(t, before, dirs...)
	return err
}

func wantDamage(t *testing.T, err error, texts ...string) {
	t.Helper()
	if wantError(t, err, texts...); !errors.Is(err, rsm.ErrDamaged) {
		t.Errorf("%v does not match ErrDamaged", err)
	}
}

func TestADamagedOrMissingFileIsRefusedByName(t *testing.T) {
	t.Parallel()
	whole := map[string]string{}
	for _, kind := range []string{"boltdb-v2", "wal"} {
		whole[kind] = made(t, kind, 20, logs(11, 110, 1))
		addSnapshot(t, whole[kind], voters, logs(1, 15, 1)) // which must not be used instead
	}
	half := func(b []byte) []byte { return b[:len(b)/2] }
	flip := func(at int) func([]byte) []byte { return func(b []byte) []byte { b[at] ^= 1; return b } }
	page := os.Getpagesize()
	const state, meta, segments = "snapshots/1-20-*/state.bin", "snapshots/1-20-*/meta.json", "wal/*.wal"
	for _, c := range []struct {
		kind, pattern, holds string
		change               func([]byte) []byte // nil removes the file
		says                 string
	}{
		{"wal", state, "", replacing("key 7", "key 8"), "fails its CRC"},
		{"wal", state, "", half, "should have"},
		{"wal", state, "", nil, "is missing"},
		{"wal", meta, "", half, "cannot be decoded"},
		{"wal", meta, "", replacing(`"Index":20`, `"Index":21`), "unlike the name"},
		{"wal", meta, "", nil, "is missing"},
		{"wal", "wal/wal-meta.db", "", nil, "is missing"},
		{"wal", "wal/wal-meta.db", "", flip(page + 64), "is torn"},
		{"wal", "wal/wal-meta.db", "", replacing(`"Segments"`, `"Segmentz"`), "lists no segment"},
		{"wal", "wal/wal-meta.db", "", replacing(`"MaxIndex":90`, `"MaxIndex":80`), "do not follow each other"},
		{"wal", segments, "<key 55 ", nil, "is missing"},
		{"wal", segments, "<key 110 ", nil, "is missing"},
		{"wal", segments, "<key 110 ", half, "is cut short"},
		{"wal", segments, "<key 55 ", replacing("<key 55 ", "<key 56 "), "at index 51"},
		{"wal", segments, "<key 110 ", replacing("<key 95 ", "<key 96 "), "at index 91"},
		{"wal", segments, "<key 110 ", flip(9), "at index 91"},
		{"boltdb-v2", "raft.db", "", flip(64), "meta page 0"},
		{"boltdb-v2", "raft.db", "", flip(page + 64), "meta page 1"},
		{"boltdb-v2", "raft.db", "", func(b []byte) []byte { return b[:4*page] }, "is cut short"},
		{"boltdb-v2", "raft.db", "", func([]byte) []byte { return nil }, "is empty"},
		{"boltdb-v2", "raft.db", "", func(b []byte) []byte { clear(b[:2*page]); return b }, "cannot be opened"},
		{"boltdb-v2", "raft.db", "", replacing("\xa5Index\x37", "\xa5Index\x38"), "at index 55"},
		{"boltdb-v2", "raft.db", "", replacing("\xa5Index\x37", "\xa5Index\xc1"), "index 55 cannot be decoded"},
		{"boltdb-v2", "raft.db", "", func(b []byte) []byte {
			for at := 0; at < len(b); at += page {
				if bytes.Contains(b[at:at+page], []byte("<key 110 ")) {
					clear(b[at : at+page])
				}
			}
			return b
		}, "bad page"},
	} {
		dir := clone(t, whole[c.kind])
		path := holding(t, dir, c.pattern, c.holds)
		if c.change == nil {
			testkit.Must(t, os.Remove(path))
		} else {
			edit(t, path, c.change)
		}
		wantDamage(t, refused(t, raftimport.Config{DropTornWrite: true}, dir), path, c.says)
	}
}

func TestALogThatDoesNotContinueItsSnapshotIsRefused(t *testing.T) {
	t.Parallel()
	for says, dir := range map[string]string{
		"lacks indexes 21 to 24, a gap between the snapshot": made(t, "wal", 20, logs(25, 30, 1)),
		"begins at index 25, and no snapshot":                made(t, "boltdb-v2", 0, logs(25, 30, 1)),
		"lacks indexes 26 to 27":                             made(t, "boltdb-v2", 20, logs(20, 25, 1), logs(28, 30, 1)),
		"terms do not fit":                                   made(t, "boltdb-v2", 20, logs(18, 30, 2)),
		"falls from term 3 to 2 at index 4":                  made(t, "boltdb-v2", 0, logs(1, 3, 3), logs(4, 5, 2)),
		"unknown type 9":                                     made(t, "boltdb-v2", 0, []*raft.Log{{Index: 1, Type: 9}}),
		"configuration at index 1":                           made(t, "boltdb-v2", 0, []*raft.Log{{Index: 1, Type: raft.LogConfiguration, Data: []byte("?")}}),
	} {
		wantDamage(t, refused(t, raftimport.Config{}, dir), dir, says)
	}
}

func TestAWALThatWouldPassForAShorterOneIsRefused(t *testing.T) {
	t.Parallel()
	dir := made(t, "wal", 20, logs(1, 30, 1))
	meta := filepath.Join(dir, "wal", "wal-meta.db")
	earlier := must(os.ReadFile(meta))
	s := must(stores["wal"](dir))
	testkit.Must(t, errors.Join(s.StoreLogs(logs(31, 60, 1)), s.StoreLogs(logs(61, 70, 1)), s.DeleteRange(1, 70), s.Close()))
	// All logs were compacted into a snapshot that is missing.
	wantDamage(t, refused(t, raftimport.Config{}, dir), "lacks indexes 21 to 70")
	edit(t, meta, func([]byte) []byte { return earlier })
	wantDamage(t, refused(t, raftimport.Config{}, dir), meta, "is older than the segment")
}

func TestATornWriteIsDroppedOnlyOnRequest(t *testing.T) {
	t.Parallel()
	dir := made(t, "wal", 0, logs(1, 20, 1))
	path := holding(t, dir, "wal/*.wal", "<key 15 ")
	edit(t, path, func(b []byte) []byte {
		_, unwritten, _ := bytes.Cut(b, []byte("<key 15 "))
		clear(unwritten)
		return b
	})
	wantDamage(t, refused(t, raftimport.Config{}, dir), path, "torn write at index 11")

	cfg := raftimport.Config{Sources: sources(dir), Dir: t.TempDir(), DropTornWrite: true}
	if report := must(raftimport.Import(t.Context(), cfg)); report.Index != 10 || !strings.Contains(report.Warnings[0], "index 11") {
		t.Errorf("the report is %#v", report)
	}
	wantEntries(t, opened(t, cfg.Dir), replay(logs(1, 10, 1)).Entries())
}

func TestARunningNodeIsRefused(t *testing.T) {
	t.Parallel()
	for kind, open := range stores {
		dir := made(t, kind, 0, logs(1, 3, 1))
		running := must(open(dir))
		err := refused(t, raftimport.Config{}, dir)
		if wantError(t, err, dir, "stop the raft node"); !errors.Is(err, storage.ErrLocked) {
			t.Errorf("%s: %v does not match ErrLocked", kind, err)
		}
		testkit.Must(t, running.Close())
	}
}
