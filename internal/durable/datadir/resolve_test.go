package datadir

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

func TestResolveFindsTheData(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip(`Windows gives ".." only one meaning`)
	}
	for name, c := range map[string]struct {
		wd, dir     string
		files       []string
		want, rival string
	}{
		"neither meaning has data":  {dir: "current/../data", files: []string{"releases/data/notes"}, want: "data"},
		"beside the link":           {dir: "current/../data", files: []string{"data/" + Database}, want: "data"},
		"beside the target":         {dir: "current/../data", files: []string{"data/" + Lock, "releases/data/" + Database}, want: "releases/data"},
		"both":                      {dir: "current/../data", files: []string{"data/" + Journal, "releases/data/" + Database}, want: "data", rival: "releases/data"},
		"set aside beside the link": {dir: "current/../data", files: []string{"data/aside-1/x", "releases/data/" + Database}, want: "data", rival: "releases/data"},
		"one meaning, two names":    {dir: "./current/data/", files: []string{"releases/1/data/" + Database}, want: "releases/1/data"},
		"new below a link":          {dir: "current/a/b", want: "releases/1/a/b"},
		"above a linked $PWD":       {wd: "current", dir: "../data", files: []string{"data/" + Database}, want: "releases/data"},
	} {
		t.Run(name, func(t *testing.T) {
			root, err := filepath.EvalSymlinks(t.TempDir())
			testkit.Must(t, errors.Join(err, os.MkdirAll(filepath.Join(root, "releases/1"), 0o700), os.Symlink("releases/1", filepath.Join(root, "current"))))
			for _, file := range c.files {
				path := filepath.Join(root, file)
				testkit.Must(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, nil, 0o600)))
			}
			t.Chdir(filepath.Join(root, c.wd))
			if c.rival != "" {
				c.rival = filepath.Join(root, c.rival)
			}
			got, err := Resolve(c.dir)
			if testkit.Must(t, err); got.Path != filepath.Join(root, c.want) || got.Rival != c.rival {
				t.Errorf("got %+v, want %s and the rival %q", got, c.want, c.rival)
			}
		})
	}
}

func TestResolveDoesNotGuessWhereItCannotLook(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip(`Windows gives ".." only one meaning`)
	}
	t.Chdir(t.TempDir())
	testkit.Must(t, errors.Join(os.MkdirAll("releases/1", 0o700), os.Mkdir("releases/data", 0o700), os.WriteFile("releases/data/"+Database, nil, 0o600),
		os.Symlink("releases/1", "current"), os.Symlink("releases/0", "dangling"), os.Symlink("data", "data")))
	for dir, cause := range map[string]string{
		"current/../data": "too many", // one meaning cannot be listed
		"dangling/../new": "releases/0",
		"missing/../new":  "missing",
		"dangling":        "releases/0",
		"dangling/new/":   "releases/0",
	} {
		if got, err := Resolve(dir); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s is %+v: %v", dir, got, err)
		}
	}
	for _, dir := range []string{"dangling/../releases/data", "missing/../releases/data"} {
		_, err := Resolve(dir) // the data is in the first place to look
		testkit.Must(t, err)
	}
}
