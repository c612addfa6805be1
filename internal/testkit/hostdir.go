package testkit

import (
	"archive/zip"
	"bytes"
	_ "embed"
	"os"
	"testing"
)

//go:embed testdata/small-host.zip
var smallHost []byte

// SmallHostDir returns a temporary directory with an empty store for a host. Its
// journal has 1 MiB, which spares a test the writing of the usual 64 MiB, and makes folds frequent.
func SmallHostDir(tb testing.TB) string {
	tb.Helper()
	archive, err := zip.NewReader(bytes.NewReader(smallHost), int64(len(smallHost)))
	Must(tb, err)
	dir := tb.TempDir()
	Must(tb, os.CopyFS(dir, archive))
	return dir
}
