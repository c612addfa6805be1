package upgrade

import (
	"archive/zip"
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

// releasedCommit is the oldest release that this tree must run beside.
const releasedCommit = "9cc23caac3b0eac2abedf725d1d710d026f75a88"

const moduleRoot = "../.."

// build is a kvexample program.
type build struct{ name, path string }

func buildReleased(t *testing.T) build {
	t.Helper()
	if _, err := exec.LookPath("git"); err != nil {
		t.Skipf("the released commit cannot be built without git: %v", err)
	}
	if out, err := exec.Command("git", "-C", moduleRoot, "cat-file", "-e", releasedCommit+"^{commit}").CombinedOutput(); err != nil {
		t.Skipf("this copy has no git history with the released commit %.7s: %v: %s", releasedCommit, err, out)
	}
	archive := run(t, moduleRoot, "git", "archive", "--format=zip", "-0", releasedCommit)
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	testkit.Must(t, err)
	source := t.TempDir()
	testkit.Must(t, os.CopyFS(source, files))
	return compile(t, "old", source)
}

func buildTree(t *testing.T) build {
	t.Helper()
	showSourcesToCache(t)
	return compile(t, "new", moduleRoot)
}

func compile(t *testing.T, name, source string) build {
	t.Helper()
	b := build{name, filepath.Join(t.TempDir(), "kvexample.exe")} // Windows needs the suffix, and no other system minds it
	// Without -trimpath, the build cache would miss in each new temporary directory.
	run(t, source, "go", "build", "-trimpath", "-ldflags=-w", "-buildvcs=false", "-o", b.path, "./kvexample")
	return b
}

// showSourcesToCache looks at all that kvexample is built from. The test cache
// knows the files that this process looks at, but not those that the compiler
// reads for it, and would otherwise repeat an old pass after they have changed.
func showSourcesToCache(t *testing.T) {
	t.Helper()
	const sources = `{{if and .Module .Module.Main}}{{$dir := .Dir}}{{println $dir}}` +
		`{{range .GoFiles}}{{$dir}}/{{println .}}{{end}}{{range .EmbedFiles}}{{$dir}}/{{println .}}{{end}}{{println .Module.GoMod}}{{end}}`
	for path := range strings.Lines(string(run(t, moduleRoot, "go", "list", "-deps", "-f", sources, "./kvexample"))) {
		if path = strings.TrimSpace(path); path != "" {
			f, err := os.Open(path) // for a directory, the cache notes the names in it
			testkit.Must(t, err)
			testkit.Must(t, f.Close())
		}
	}
}

// run returns the output of a tool. Modules must be in the cache, as tests stay on loopback.
func run(t *testing.T, dir, tool string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(tool, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), "GOPROXY=off", "GOWORK=off")
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s in %s: %v\n%s", cmd, dir, err, &stderr)
	}
	return out
}
