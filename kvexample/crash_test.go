package main

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
	"github.com/heardof/heardof/kvexample/internal/local"
)

const writers = 8

// Real files go into real processes, which are killed under load: first the
// coordinator, then all at once. No acknowledged file may be lost or changed.
func TestAcknowledgedFilesSurviveKills(t *testing.T) {
	long(t)
	files := goSources(t, "net")
	for _, c := range []struct {
		algorithm string
		size      int
	}{{"lastvoting", 3}, {"twothirds", 4}, {"ute", 3}} {
		t.Run(c.algorithm, func(t *testing.T) {
			t.Parallel()
			cluster := startCluster(t, c.size, "--algorithm", c.algorithm)
			awaitStatus(t, cluster.Nodes[0], "the chosen algorithm", func(st api.Status) bool { return st.Algorithm == c.algorithm })
			u := &uploader{t: t, cluster: cluster, files: slices.Clone(files), killed: map[*local.Node]bool{}}

			u.upload(func() {
				u.awaitAcknowledged(len(files) / 3)
				u.kill(awaitCoordinator(t, cluster))
				u.awaitAcknowledged(len(files) / 3) // by the survivors alone
				u.kill(cluster.Nodes...)
			})
			t.Logf("the kills interrupted %d writes and left %d of %d files unacknowledged", u.interrupted, u.remaining(), len(files))
			if u.remaining() == 0 {
				t.Error("the upload was over before the kills")
			}
			testkit.Must(t, cluster.Start(testkit.Deadline(t)))
			clear(u.killed)
			u.verify()

			rest := u.remaining()
			u.upload(func() { u.awaitAcknowledged(rest) })
			u.verify()
		})
	}
}

type file struct {
	key          string
	data         []byte
	acknowledged bool
}

func goSources(t *testing.T, dir string) (files []file) {
	t.Helper()
	root, err := exec.CommandContext(testkit.Deadline(t), "go", "env", "GOROOT").Output()
	testkit.Must(t, err)
	src := os.DirFS(filepath.Join(strings.TrimSpace(string(root)), "src"))
	testkit.Must(t, fs.WalkDir(src, dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(src, path)
		files = append(files, file{key: path, data: data})
		return err
	}))
	if len(files) < 100 {
		t.Fatalf("found only %d files in src/%s", len(files), dir)
	}
	return files
}

// uploader stores files through all nodes. The writers are paced by the test,
// which takes each acknowledgement from a channel, so that they cannot finish
// before a kill however fast they are.
type uploader struct {
	t       *testing.T
	cluster *local.Cluster
	files   []file
	acks    chan struct{}

	mu          sync.Mutex
	killed      map[*local.Node]bool
	interrupted int // writes that failed because their node was killed
}

// upload stores the unacknowledged files for as long as script runs.
func (u *uploader) upload(script func()) {
	queue := make(chan int, len(u.files))
	for i, f := range u.files {
		if !f.acknowledged {
			queue <- i
		}
	}
	close(queue)
	u.acks = make(chan struct{}, writers)
	ctx, cancel := context.WithCancel(u.t.Context())
	var running sync.WaitGroup
	for range writers {
		running.Go(func() {
			for i := range queue {
				if !u.store(ctx, i) {
					return
				}
				select {
				case u.acks <- struct{}{}:
				case <-ctx.Done():
					return
				}
			}
		})
	}
	defer running.Wait()
	defer cancel()
	script()
}

// storeKeys tries each node in turn. Only a node that was killed may fail a write.
func (u *uploader) store(ctx context.Context, i int) bool {
	f, nodes := &u.files[i], u.cluster.Nodes
	for try := range nodes {
		n := nodes[(i+try)%len(nodes)]
		u.mu.Lock()
		dead := u.killed[n]
		u.mu.Unlock()
		if dead {
			continue
		}
		_, err := n.Client.Put(ctx, f.key, f.data, client.Terms{})
		u.mu.Lock()
		if f.acknowledged = err == nil; err != nil && u.killed[n] {
			u.interrupted++
		} else if err != nil && ctx.Err() == nil {
			u.t.Errorf("put %s through node %s: %v", f.key, n.ID, err)
		}
		u.mu.Unlock()
		if err == nil {
			return true
		}
	}
	return false
}

func (u *uploader) awaitAcknowledged(count int) {
	u.t.Helper()
	ctx := testkit.Deadline(u.t)
	for got := range count {
		select {
		case <-u.acks:
		case <-ctx.Done():
			u.t.Fatalf("only %d of %d more writes were acknowledged", got, count)
		}
	}
}

func (u *uploader) remaining() (count int) {
	for _, f := range u.files {
		if !f.acknowledged {
			count++
		}
	}
	return count
}

// kill signals all the nodes before it waits for any.
func (u *uploader) kill(nodes ...*local.Node) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, n := range nodes {
		if !u.killed[n] {
			u.killed[n] = true
			testkit.Must(u.t, n.Process().Kill())
		}
	}
	for _, n := range nodes {
		n.Wait()
	}
}

// verify reads every file from every node. One that was never acknowledged may
// be absent, but not damaged.
func (u *uploader) verify() {
	ctx := testkit.Deadline(u.t)
	var readers sync.WaitGroup
	for _, n := range u.cluster.Nodes {
		readers.Go(func() {
			for _, f := range u.files {
				got, _, err := n.Client.Get(ctx, f.key, client.Linearizable)
				var failure *api.Error
				if !f.acknowledged && errors.As(err, &failure) && failure.Code == api.NotFound {
					continue
				}
				if err != nil || !bytes.Equal(got, f.data) {
					u.t.Errorf("node %s has %d bytes for %s, want the file's %d; error: %v", n.ID, len(got), f.key, len(f.data), err)
					return
				}
			}
		})
	}
	readers.Wait()
}
