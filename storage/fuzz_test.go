package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
)

func encodedWrites(f *testing.F) (all [][]byte) {
	for _, w := range newHistory(f, 1, 60).writes {
		entries, err := appendWrite(nil, w, marks{Writes: w.Number, Decided: 3, Retired: 1})
		if testkit.Must(f, err); len(entries) < 1000 {
			all = append(all, entries)
		}
	}
	return all
}

// Whatever decodes as entries encodes to the same entries again.
func FuzzEntries(f *testing.F) {
	for _, entries := range encodedWrites(f) {
		f.Add(entries)
		f.Add(entries[:len(entries)-1])
	}
	f.Fuzz(func(t *testing.T, entries []byte) {
		got, again := changes{}, changes{}
		if err := got.add(entries); err != nil {
			wantError(t, err, ErrDamaged)
			return
		}
		for k, stored := range got {
			entry := appendEntry(nil, k, stored[:len(stored)-checksumSize])
			copy(entry[len(entry)-len(stored):], stored)
			if testkit.Must(t, again.add(entry)); !bytes.Contains(entries, entry) {
				t.Errorf("%s was not in the input", k)
			}
		}
		if !maps.EqualFunc(got, again, bytes.Equal) {
			t.Errorf("%v came back as %v", got, again)
		}
	})
}

// Any contents under a right checksum are read, or are damage.
func FuzzRecords(f *testing.F) {
	_, whole := filled(f, true)
	b, err := openReadOnly(whole.write(f, f.TempDir()))
	testkit.Must(f, err)
	f.Cleanup(func() { testkit.Must(f, b.Close()) })
	inView := func(use func(*view) error) error {
		return b.database.bolt.View(func(tx *bbolt.Tx) error { // unguarded, so that a panic shows
			v, err := newView(tx)
			return errors.Join(err, use(v))
		})
	}
	keys := []key{{kind: headKind}, {kind: marksKind}, {kind: identityKind}, {kind: promiseKind}, {kind: snapshotKind}, {kind: decisionKind, slot: b.tail.marks.Decided}}
	for i, k := range keys {
		testkit.Must(f, inView(func(v *view) error {
			_, contents, err := v.get(k)
			f.Add(uint8(i), bytes.Clone(contents))
			f.Add(uint8(i), bytes.Clone(contents[1:]))
			return err
		}))
	}
	f.Fuzz(func(t *testing.T, which uint8, contents []byte) {
		k := keys[int(which)%len(keys)]
		err := inView(func(v *view) error {
			v.changes[k] = seal(nil, k.bytes(), contents)
			headErr := decode(v, headKind, &v.head)
			_, loadErr := v.load()
			_, decisionErr := v.decision(b.tail.marks.Decided)
			return errors.Join(headErr, loadErr, decisionErr)
		})
		if err != nil {
			wantError(t, err, ErrDamaged)
		}
	})
}

// memoryFile is a journal's file for the fuzzer.
type memoryFile struct {
	io.Closer
	data []byte
}

func (m *memoryFile) ReadAt(p []byte, offset int64) (int, error) {
	return bytes.NewReader(m.data).ReadAt(p, offset)
}

func (m *memoryFile) WriteAt(p []byte, offset int64) (int, error) {
	m.data = writeAt(m.data, p, int(offset))
	return len(p), nil
}

func (*memoryFile) Sync() error { return nil }

// A journal with some bytes overwritten yields its writes, all but the last, or
// an error. With forge, a frame's header gets a right checksum afterwards.
func FuzzJournal(f *testing.F) {
	writes, whole := encodedWrites(f)[:4], &memoryFile{}
	source := journal{file: whole, id: 7, ring: 6 * blockSize}
	testkit.Must(f, source.fill())
	for i, entries := range writes {
		data := append(make([]byte, frameHeaderSize), entries...)
		testkit.Must(f, source.write(frame{sequence: uint64(i + 1), position: int64(i+4) * blockSize, size: len(data)}, data))
	}
	for block := range uint8(7) {
		f.Add(block, uint8(0), []byte{}, false)
		f.Add(block, uint8(17), []byte{0xff}, true)
		f.Add(block, uint8(40), []byte{1, 2, 3}, false)
	}
	f.Fuzz(func(t *testing.T, block, offset uint8, patch []byte, forge bool) {
		data := bytes.Clone(whole.data)
		at := data[int(block%7)*blockSize:][:blockSize]
		copy(at[offset:], patch)
		if forge && block%7 > 0 {
			binary.BigEndian.PutUint32(at[24:], source.headerSum(int64(block%7-1)*blockSize, at))
		}
		j := journal{file: &memoryFile{data: data}}
		var r recovery
		err := j.readHeader(int64(len(data)))
		if err == nil {
			r, err = j.recover(head{ID: source.id})
		}
		if err != nil {
			if !errors.Is(err, ErrNewerFormat) {
				wantError(t, err, ErrDamaged)
			}
			return
		}
		var got [][]byte
		for _, f := range r.frames {
			got = append(got, f.entries)
		}
		if !forge && !reflect.DeepEqual(got, writes) && !reflect.DeepEqual(got, writes[:3]) {
			t.Errorf("it yields %x", got)
		}
	})
}

// Only the very file that was written passes for a snapshot.
func FuzzSnapshot(f *testing.F) {
	b := openTiny(f, f.TempDir())
	s, err := saveSnapshot(b, 5, []byte("contents"))
	testkit.Must(f, err)
	whole := readImage(f, b.dir)[snapshotName(s)]
	for _, seed := range [][]byte{whole, {}, whole[:20], whole[:len(whole)-1], newerPreamble(snapshotMagic)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		testkit.Must(t, os.WriteFile(filepath.Join(b.dir, snapshotName(s)), data, 0o600))
		if err := VerifySnapshot(b, s); bytes.Equal(data, whole) {
			testkit.Must(t, err)
		} else if !errors.Is(err, ErrNewerFormat) {
			wantError(t, err, ErrDamaged, snapshotName(s))
		}
	})
}
