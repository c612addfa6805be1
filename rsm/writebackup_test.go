package rsm

import (
	"bytes"
	"io"
	"math"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/heardof/heardof/internal/testkit"
)

func TestAClusterGoesOnFromABackupOfAStateAndAnIndex(t *testing.T) {
	t.Parallel()
	var made bytes.Buffer
	testkit.Must(t, WriteBackup(&made, 7000, strings.NewReader(`["x","y"]`)))
	c := restored(t, 3, made.Bytes())
	c.start(c.ids...)
	c.propose("b", "z")
	c.wantEverywhere("x", "y", "z")
	if info, err := VerifyBackup(bytes.NewReader(c.backup("c"))); err != nil || info.Index != 7001 {
		t.Errorf("the next command has index %d (%v), want 7001", info.Index, err)
	}
}

type brokenState struct{}

func (brokenState) WriteTo(w io.Writer) (int64, error) {
	return io.Copy(w, io.MultiReader(bytes.NewReader(make([]byte, 2<<20)), iotest.ErrReader(io.ErrClosedPipe)))
}

func TestABackupThatCouldNotBeMadeDoesNotVerify(t *testing.T) {
	t.Parallel()
	var made bytes.Buffer
	wantError(t, WriteBackup(&made, 0, strings.NewReader("x")), "the index is 0")
	wantError(t, WriteBackup(&made, math.MaxUint64, strings.NewReader("x")), "must be from 1")
	wantError(t, WriteBackup(&made, 1, nil), "the state is nil")
	wantError(t, WriteBackup(&made, 1, brokenState{}), "write a backup", io.ErrClosedPipe)
	_, err := VerifyBackup(&made)
	wantError(t, err, "cut short", ErrDamaged)
}
