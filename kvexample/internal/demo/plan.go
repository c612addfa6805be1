package demo

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/kvexample/internal/local"
	"github.com/heardof/heardof/rounds"
)

const (
	planFile     = "demo.json"
	planVersion  = 1
	maxPlanBytes = 4 << 10
)

// plan is the shape of a demo's cluster. It is saved in a directory that the
// user gave, so that --dir alone reopens it.
type plan struct {
	Version   int    `json:"version"`
	Algorithm string `json:"algorithm"`
	Nodes     int    `json:"nodes"`
	Shards    int    `json:"shards,omitempty"`

	saved bool
}

func makePlan(o Options) (plan, error) {
	saved, err := o.adoptSaved()
	if err != nil {
		return plan{}, err
	}
	if o.Algorithm == nil {
		o.Algorithm = algorithms.LastVoting()
	}
	p := plan{Version: planVersion, Algorithm: o.Algorithm.Name(), Shards: o.Shards, saved: saved}
	if p.Nodes = cmp.Or(o.Nodes, sturdySize(o.Algorithm)); p.Nodes == 0 {
		return p, fmt.Errorf("%s survives a crash at no size up to %d: change it, or choose a size with --nodes", p.Algorithm, local.MaxNodes)
	}
	machine, err := o.Algorithm.For(p.Nodes)
	if err != nil {
		return p, err
	}
	if why := machine.Traits().Synchronous; why != "" {
		return p, fmt.Errorf("%s is not safe on a real network: %s", p.Algorithm, why)
	}
	return p, nil
}

// sturdySize returns the smallest size that survives a crash, or 0.
func sturdySize(a rounds.Algorithm) int {
	for n := 1; n <= local.MaxNodes; n++ {
		if machine, err := a.For(n); err == nil && machine.Traits().Crashes > 0 {
			return n
		}
	}
	return 0
}

// adoptSaved takes over the choices of an earlier demo in o.Dir, if there was one.
func (o *Options) adoptSaved() (found bool, err error) {
	if o.Dir == "" {
		return false, nil
	}
	f, err := os.Open(filepath.Join(o.Dir, planFile))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer func() { _ = f.Close() }()
	var p plan
	if err := json.NewDecoder(io.LimitReader(f, maxPlanBytes)).Decode(&p); err != nil {
		return false, fmt.Errorf("read %s: %w", f.Name(), err)
	}
	if p.Version != planVersion {
		return false, fmt.Errorf("%s has version %d, and this release reads only %d", f.Name(), p.Version, planVersion)
	}
	if o.Nodes != 0 && o.Nodes != p.Nodes || o.Algorithm != nil && o.Algorithm.Name() != p.Algorithm {
		return false, fmt.Errorf("%s holds a cluster of %d with %s: leave out --nodes and --algorithm, or choose another --dir",
			o.Dir, p.Nodes, p.Algorithm)
	}
	if o.Shards != 0 && o.Shards != p.Shards {
		return false, fmt.Errorf("%s holds a cluster with %s shards, not %d: leave out --shards, or choose another --dir",
			o.Dir, map[bool]string{true: "no", false: strconv.Itoa(p.Shards)}[p.Shards == 0], o.Shards)
	}
	o.Nodes, o.Shards = p.Nodes, p.Shards
	if o.Algorithm, err = algorithms.Parse(p.Algorithm); err != nil {
		return false, fmt.Errorf("read %s: %w", f.Name(), err)
	}
	return true, nil
}

func (p plan) save(dir string) error {
	if p.saved {
		return nil
	}
	text, err := json.Marshal(p)
	if err != nil {
		return err
	}
	// Joined names are cleaned, which changes the meaning of ".." after a symbolic link.
	if err := os.MkdirAll(filepath.Clean(dir), 0o700); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, planFile), append(text, '\n'), 0o600)
}
