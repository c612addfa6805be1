package upgrade

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"
	"unicode/utf16"

	"github.com/heardof/heardof/internal/testkit"
)

// upgradeSecret upgrades a cluster whose secret the released build takes for another,
// as it does not decode the file. Then the file is saved clean, which is no change.
func upgradeSecret(t *testing.T, released, tree build) {
	secret, file := rand.Text(), filepath.Join(t.TempDir(), "secret")
	saved, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+secret+"\r\n")))
	testkit.Must(t, err)
	testkit.Must(t, os.WriteFile(file, saved, 0o600))
	cl := startCluster(t, released, "--secret-file", file)
	for _, n := range cl.nodes {
		cl.restart(n, (*node).stop, tree)
		cl.settle()
	}
	testkit.Must(t, os.WriteFile(file, []byte(secret+"\n"), 0o600))
	cl.restart(cl.nodes[0], (*node).stop, tree)
	cl.settle()
	for _, n := range cl.nodes {
		if bytes.Contains(n.log(), []byte("the secrets differ")) {
			t.Errorf("%s has refused a member, or been refused", n)
		}
	}
}
