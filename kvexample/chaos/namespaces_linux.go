package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/local"
)

const (
	peerPort     = 7000
	namespaceDir = "/var/run/netns"
	// launcher becomes the node, so that signals reach it.
	launcher = "#!/bin/sh\nexec ip netns exec \"$CHAOS_NAMESPACE\" \"$CHAOS_PROGRAM\" \"$@\"\n"
)

// namespaces is a network with a namespace for each node, and one for the bridge
// between them. None has a way out, and the machine's own network is not touched.
type namespaces struct {
	prefix, program, secret string
	made                    []string
	last                    netip.Addr
	hosts                   map[string]netip.Addr
	rules                   map[string]string // in force, by node
}

// newNamespaces also returns what to start in place of program.
func newNamespaces(dir, program string) (network, string, error) {
	if os.Geteuid() != 0 {
		return nil, "", errors.New("-namespaces needs root")
	}
	for _, tool := range []string{"ip", "nft"} {
		if _, err := exec.LookPath(tool); err != nil {
			return nil, "", fmt.Errorf("-namespaces needs iproute2 and nftables: %w", err)
		}
	}
	script := filepath.Join(dir, "launch")
	if err := os.WriteFile(script, []byte(launcher), 0o700); err != nil {
		return nil, "", err
	}
	ns := &namespaces{
		prefix: "heardof-chaos-" + strings.ToLower(rand.Text()[:8]) + "-", program: program, secret: rand.Text(),
		last: netip.MustParseAddr("10.77.0.0"), hosts: map[string]netip.Addr{}, rules: map[string]string{},
	}
	if err := ns.add("hub", "link add hub type bridge", "link set hub up"); err != nil {
		return nil, "", errors.Join(err, ns.close())
	}
	return ns, script, nil
}

// add makes a namespace and runs commands of ip in it.
func (ns *namespaces) add(id string, commands ...string) error {
	if err := tool("", "ip", "netns", "add", ns.prefix+id); err != nil {
		return err
	}
	ns.made = append(ns.made, ns.prefix+id)
	return ns.ip(id, commands...)
}

func (ns *namespaces) ip(id string, commands ...string) error {
	return tool(strings.Join(commands, "\n")+"\n", "ip", "-netns", ns.prefix+id, "-batch", "-")
}

func (ns *namespaces) attach(n *local.Node) (listen, advertise string, err error) {
	ns.last = ns.last.Next()
	err = ns.add(n.ID, "link set lo up",
		fmt.Sprintf("link add eth0 type veth peer name to-%s netns %shub", n.ID, ns.prefix),
		fmt.Sprintf("address add %v/16 dev eth0", ns.last), "link set eth0 up")
	if err != nil {
		return "", "", err
	}
	ns.hosts[n.ID] = ns.last
	n.Env = append(n.Env, "CHAOS_NAMESPACE="+ns.prefix+n.ID, "CHAOS_PROGRAM="+ns.program, api.SecretVariable+"="+ns.secret)
	addr := netip.AddrPortFrom(ns.last, peerPort).String()
	return addr, addr, ns.ip("hub", fmt.Sprintf("link set to-%s master hub up", n.ID))
}

// cut drops packets as they arrive, so that the sender gets no error.
func (ns *namespaces) cut(links []link) error {
	rules := map[string]string{}
	for _, l := range links {
		rules[l.to] += fmt.Sprintf("ip saddr %v tcp dport %d drop\n", ns.hosts[l.from], peerPort)
	}
	for id := range ns.hosts {
		if rules[id] == ns.rules[id] {
			continue
		}
		script := "table ip chaos\ndelete table ip chaos\n" +
			"table ip chaos {\nchain input {\ntype filter hook input priority 0\n" + rules[id] + "}\n}\n"
		if err := tool(script, "ip", "netns", "exec", ns.prefix+id, "nft", "-f", "-"); err != nil {
			return err
		}
		ns.rules[id] = rules[id]
	}
	return nil
}

// dial makes the socket on a thread that has entered the node's namespace.
func (ns *namespaces) dial(ctx context.Context, id, addr string) (conn net.Conn, err error) {
	namespace, err := os.Open(filepath.Join(namespaceDir, ns.prefix+id))
	if err != nil {
		return nil, err
	}
	defer func() { _ = namespace.Close() }()
	dialled := make(chan struct{})
	go func() {
		defer close(dialled)
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		if err = unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err == nil {
			conn, err = new(net.Dialer).DialContext(ctx, "tcp", addr)
		}
	}()
	<-dialled
	return conn, err
}

func (ns *namespaces) close() error {
	var errs []error
	for _, name := range ns.made {
		errs = append(errs, tool("", "ip", "netns", "delete", name))
	}
	return errors.Join(errs...)
}

// tool runs a command out of the reach of Ctrl-C, so that nothing is left half made.
func tool(input string, command ...string) error {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdin, cmd.SysProcAttr = strings.NewReader(input), &syscall.SysProcAttr{Setpgid: true}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", strings.Join(command, " "), err, bytes.TrimSpace(out))
	}
	return nil
}
