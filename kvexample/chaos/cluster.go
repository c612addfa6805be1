package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/local"
)

var nodeFlags = []string{"--snapshot-bytes", "128KiB", "--snapshot-commands", "200", "--request-timeout", requestTimeout.String()}

// role is as the status gives it.
type role string

const (
	voter    role = "voter"
	nonVoter role = "nonvoter"
	witness  role = "witness"
)

func (r role) votes() bool { return r != nonVoter }

// flags are those with which a node founds or joins in the role.
func (r role) flags() []string {
	return map[role][]string{nonVoter: {"--non-voter"}, witness: {"--witness"}}[r]
}

// member is a node, and what has been done to it.
type member struct {
	*local.Node
	endpoint  *endpoint
	advertise string
	role      role // that it has, or has been asked to
	// up says that its process is meant to be there, paused or not.
	up, paused bool
	// fresh says that it has an empty directory, and has not been seen in its place yet.
	fresh bool
	// leaving says that its removal has been asked for.
	leaving  bool
	installs int // of this process, that have been counted
}

func (m *member) String() string { return m.ID }

func (m *member) awake() bool { return m.up && !m.paused }

func (m *member) start() error {
	m.up, m.installs = true, 0
	return m.Start()
}

// stop demands a clean exit.
func (m *member) stop() error {
	if err := m.watch(); err != nil {
		return err
	}
	m.up = false
	return m.Stop()
}

// kill does nothing to a node that is down.
func (m *member) kill() error {
	if err := m.watch(); err != nil || !m.up {
		return err
	}
	_ = m.Process().Kill() // fails only if it has exited, which reap reports
	return m.reap()
}

// reap waits for a process that has been killed, and may have exited by itself just before.
func (m *member) reap() error {
	if m.Wait().ExitCode() == killedCode {
		m.up, m.paused = false, false
	}
	return m.watch()
}

// watch returns an error if the node has exited unasked.
func (m *member) watch() error {
	if !m.up || m.Running() {
		return nil
	}
	if m.up, m.paused = false, false; m.leaving && m.Removed() {
		return nil
	}
	return fmt.Errorf("node %s exited unasked: %s", m.ID, m.Ending())
}

// signal leaves it to watch to notice a process that has ended.
func (m *member) signal(s os.Signal) error {
	if err := m.Process().Signal(s); !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return nil
}

// cluster is for one goroutine, but for endpoints.
type cluster struct {
	nodes     *local.Cluster
	network   network
	shards    int
	members   []*member
	published atomic.Pointer[[]*endpoint]
}

// found starts the founders.
func (c *cluster) found(algorithm string, withWitness bool) error {
	var peers []string
	for i, n := range c.nodes.Nodes {
		r := voter
		if withWitness && i == len(c.nodes.Nodes)-1 {
			r = witness
		}
		m, err := c.enrol(n, r)
		if err != nil {
			return err
		}
		peers = append(peers, m.ID+"="+m.advertise)
	}
	for _, m := range c.members {
		m.Flags = append(m.Flags, "--peers", strings.Join(peers, ","), "--algorithm", algorithm)
		m.Flags = append(m.Flags, m.role.flags()...)
		if err := m.start(); err != nil {
			return err
		}
	}
	return nil
}

// join starts a new member.
func (c *cluster) join(r role) (*member, error) {
	var through []string
	for _, m := range c.members {
		through = append(through, m.advertise)
	}
	return c.startNew(r, append(r.flags(), "--join", strings.Join(through, ","))...)
}

// standBy starts a node that waits to be added.
func (c *cluster) standBy(r role) (*member, error) { return c.startNew(r, "--standby") }

func (c *cluster) startNew(r role, flags ...string) (*member, error) {
	n, err := c.nodes.Add()
	if err != nil {
		return nil, err
	}
	m, err := c.enrol(n, r)
	if err != nil {
		return nil, err
	}
	m.Flags = append(m.Flags, flags...)
	return m, m.start()
}

// enrol replaces a node's flags, which would take it past the network.
func (c *cluster) enrol(n *local.Node, r role) (*member, error) {
	listen, advertise, err := c.network.attach(n)
	if err != nil {
		return nil, err
	}
	n.Flags = append([]string{"--id", n.ID, "--dir", n.Dir, "--http", n.HTTP, "--listen", listen, "--advertise", advertise}, nodeFlags...)
	if c.shards > 0 {
		n.Flags = append(n.Flags, "--shards", strconv.Itoa(c.shards))
	}
	m := &member{Node: n, endpoint: newEndpoint(n.ID, n.HTTP, c.network), advertise: advertise, role: r, fresh: true}
	c.setMembers(append(c.members, m))
	return m, nil
}

// forget drops a member that has been removed and has exited.
func (c *cluster) forget(gone *member) error {
	c.setMembers(c.where(func(m *member) bool { return m != gone }))
	return c.nodes.Forget(gone.Node)
}

func (c *cluster) setMembers(members []*member) {
	var endpoints []*endpoint
	for _, m := range members {
		endpoints = append(endpoints, m.endpoint)
	}
	c.members = members
	c.published.Store(&endpoints)
}

func (c *cluster) endpoints() []*endpoint { return *c.published.Load() }

func (c *cluster) where(test func(*member) bool) []*member {
	return slices.DeleteFunc(slices.Clone(c.members), func(m *member) bool { return !test(m) })
}

func (c *cluster) hasWitness() bool {
	return slices.ContainsFunc(c.members, func(m *member) bool { return m.role == witness })
}

func (c *cluster) each(do func(*member) error) error {
	var errs []error
	for _, m := range c.members {
		errs = append(errs, do(m))
	}
	return errors.Join(errs...)
}

// saveStatuses writes down the view of each node that gives one.
func (c *cluster) saveStatuses(dir string) error {
	views := map[string]api.Status{}
	for _, m := range c.where((*member).awake) {
		if st, err := m.endpoint.status(context.Background()); err == nil {
			views[m.ID] = st
		}
	}
	data, err := json.MarshalIndent(views, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "status.json"), data, 0o600)
}

// close kills what still runs, which leaves the directories as they are.
func (c *cluster) close() error {
	return errors.Join(c.each((*member).kill), c.nodes.Close(), c.network.close())
}
