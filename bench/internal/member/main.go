// Command member is the least program around a node, for the benchmark to
// watch, stop and kill.
//
// Its arguments are an ID and a directory. It prints its address, and reads all
// the addresses from one line, in the order of the IDs 0, 1, and so on. It then
// answers each line with its coordinator, after a commit if the line is
// "commit". It ends with its input.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/heardof/heardof/bench/internal/counter"
	"github.com/heardof/heardof/rsm"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "member:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 2 {
		return errors.New("usage: member ID DIR")
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Println(l.Addr())
	in, peers := bufio.NewScanner(os.Stdin), map[string]string{}
	in.Scan()
	for i, addr := range strings.Fields(in.Text()) {
		peers[strconv.Itoa(i)] = addr
	}
	node, err := rsm.Open(rsm.Config{ID: args[0], Dir: args[1], Peers: peers, Listener: l}, &counter.FSM{})
	if err != nil {
		return err
	}
	for cmd := make([]byte, 128); in.Scan(); fmt.Println(node.Status().Coordinator) {
		if in.Text() == "commit" {
			if _, err := node.Propose(context.Background(), cmd); err != nil {
				return err
			}
		}
	}
	return node.Close()
}
