package storage

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/heardof/heardof/internal/testkit"
)

// newDirectFile skips the test where the temporary directory has no direct writes, or takes them at any offset.
func newDirectFile(t *testing.T) (f *directFile, path string) {
	path = filepath.Join(t.TempDir(), "file")
	testkit.Must(t, os.WriteFile(path, make([]byte, 32*blockSize), 0o600))
	plain, err := osDisk{}.open(path, os.O_RDWR)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = plain.Close() })
	f, ok := bypassCache(plain).(*directFile)
	if !ok {
		t.Skip("the file system refuses O_DIRECT")
	}
	if _, err := f.osFile.WriteAt(f.align([]byte{0}), 1); err == nil {
		t.Skip("the file system does not mind O_DIRECT")
	}
	return f, path
}

func isDirect(t *testing.T, f *directFile) bool {
	flags, err := unix.FcntlInt(f.Fd(), unix.F_GETFL, 0)
	testkit.Must(t, err)
	return flags&unix.O_DIRECT != 0
}

func writeAndCompare(t *testing.T, f file, path string, data []byte, offset int) {
	t.Helper()
	n, err := f.WriteAt(data, int64(offset))
	testkit.Must(t, err)
	testkit.Must(t, f.Sync())
	got, err := os.ReadFile(path)
	if err != nil || n != len(data) || !bytes.Equal(got[offset:][:n], data) {
		t.Errorf("%d of %d bytes were written at %d, or they read back otherwise: %v", n, len(data), offset, err)
	}
}

func TestDirectWritesTakeDataAtAnyAddress(t *testing.T) {
	f, path := newDirectFile(t)
	for shift, blocks := range []int{20, 1, 3, 2, 20} {
		writeAndCompare(t, f, path, noise(blocks*blockSize + shift)[shift:], shift*blockSize)
	}
	if !isDirect(t, f) {
		t.Error("it has gone back to the cache")
	}
}

func TestAWriteThatTheDiskRefusesGoesThroughTheCache(t *testing.T) {
	f, path := newDirectFile(t)
	writeAndCompare(t, f, path, noise(blockSize), 100) // as a frame's offset is to a disk with larger blocks
	writeAndCompare(t, f, path, noise(blockSize), blockSize)
	if isDirect(t, f) {
		t.Error("it still writes directly")
	}
}

func TestBothStoresWriteTheirJournalsDirectly(t *testing.T) {
	newDirectFile(t)
	b, err := Open(t.TempDir())
	testkit.Must(t, err)
	defer func() { testkit.Must(t, b.Close()) }()
	s, err := OpenShared(t.TempDir())
	testkit.Must(t, err)
	defer func() { testkit.Must(t, s.Close()) }()
	testkit.Must(t, b.Write((&steady{store: b}).next(noise(5000))))
	for _, j := range []journal{b.journal, s.journal} {
		if f, ok := j.file.(*directFile); !ok || !isDirect(t, f) {
			t.Errorf("%s goes through the cache", j.path)
		}
	}
}

func TestADirectFileIsStillSynced(t *testing.T) {
	r, w, err := os.Pipe() // which takes O_DIRECT, and refuses fdatasync
	testkit.Must(t, err)
	defer func() { testkit.Must(t, errors.Join(r.Close(), w.Close())) }()
	f, ok := bypassCache(osFile{w}).(*directFile)
	if !ok {
		t.Fatal("a pipe is not direct")
	}
	wantError(t, f.Sync(), unix.EINVAL, "fdatasync")
}
