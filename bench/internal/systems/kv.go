package systems

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
)

// kv is the example as separate processes. Each client has a key and a
// connection of its own, at the coordinator.
type kv struct {
	processes
	web    *http.Client
	hosts  []string
	at     int
	values [][]byte // what each client's key should hold
}

func startKV(job load.Job) (_ load.System, err error) {
	n, clients := job.Spec.Nodes, job.Spec.Clients
	addrs, err := freeAddrs(2 * n)
	if err != nil {
		return nil, err
	}
	k := &kv{hosts: addrs[n:], web: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: clients, MaxConnsPerHost: clients}}}
	defer func() {
		if err != nil {
			k.kill()
		}
	}()
	var peers []string
	for i := range n {
		peers = append(peers, fmt.Sprintf("%d=%s", i, addrs[i]))
	}
	for i := range n {
		id := strconv.Itoa(i)
		p, err := startProcess(job.Server, "serve", "--id", id, "--dir", filepath.Join(job.Dir, id),
			"--peers", strings.Join(peers, ","), "--http", k.hosts[i], "--stop-on-eof")
		if err != nil {
			return nil, err
		}
		k.processes = append(k.processes, p)
	}
	if k.at, err = agree(n, k.coordinatorAt); err != nil {
		for _, p := range k.processes {
			err = p.explain(err)
		}
		return nil, err
	}
	k.values = make([][]byte, clients)
	return k, k.eachClient(func(client int) error { return k.Write(client, make([]byte, job.Spec.Size)) })
}

// freeAddrs picks ports below those that systems give to outgoing connections,
// so that none is taken by chance before its server starts.
func freeAddrs(n int) (addrs []string, err error) {
	const first, count = 16000, 4000
	for _, i := range rand.Perm(count) {
		if l, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(first+i)); err == nil && l.Close() == nil {
			if addrs = append(addrs, l.Addr().String()); len(addrs) == n {
				return addrs, nil
			}
		}
	}
	return nil, fmt.Errorf("fewer than %d ports from %d to %d are free", n, first, first+count)
}

func (k *kv) coordinatorAt(node int) (string, error) {
	body, err := k.request(http.MethodGet, node, "/v1/status", nil)
	const refusedOnWindows = syscall.Errno(10061)
	if errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, refusedOnWindows) {
		return "", nil // not listening yet
	} else if err != nil {
		return "", err
	}
	var status struct{ Coordinator string }
	err = json.Unmarshal(body, &status)
	return status.Coordinator, err
}

func (k *kv) request(method string, node int, path string, body []byte) ([]byte, error) {
	req, err := http.NewRequest(method, "http://"+k.hosts[node]+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	resp, err := k.web.Do(req)
	if err != nil {
		return nil, err
	}
	answer, err := io.ReadAll(resp.Body)
	if resp.StatusCode/100 != 2 {
		err = fmt.Errorf("%s %s: %s: %s", method, path, resp.Status, answer)
	}
	return answer, errors.Join(err, resp.Body.Close())
}

func (k *kv) Write(client int, cmd []byte) error {
	_, err := k.request(http.MethodPut, k.at, "/v1/kv/"+strconv.Itoa(client), cmd)
	if k.values[client] = cmd; err != nil {
		k.values[client] = nil // unknown
	}
	return err
}

func (k *kv) Read(client int) error { return k.check(k.at, client) }

func (k *kv) check(node, client int) error {
	value, err := k.request(http.MethodGet, node, "/v1/kv/"+strconv.Itoa(client), nil)
	if want := k.values[client]; err == nil && want != nil && !bytes.Equal(value, want) {
		return fmt.Errorf("the key %d does not hold what was written", client)
	}
	return err
}

// eachClient calls do for all clients at once, and returns the first error.
func (k *kv) eachClient(do func(client int) error) (first error) {
	var running sync.WaitGroup
	var once sync.Once
	for client := range k.values {
		running.Go(func() {
			if err := do(client); err != nil {
				once.Do(func() { first = err })
			}
		})
	}
	running.Wait()
	return first
}

func (k *kv) Finish(*results.Run) error {
	defer k.kill()
	return k.eachClient(func(client int) error { return k.check(client%len(k.hosts), client) })
}
