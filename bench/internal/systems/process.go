package systems

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"github.com/heardof/heardof/bench/internal/host"
	"github.com/heardof/heardof/bench/internal/load"
)

// process is a node that runs on its own, and ends with its standard input.
type process struct {
	cmd  *exec.Cmd
	in   io.Writer
	out  *bufio.Scanner
	log  head
	kill func() // also waits; log may be read afterwards
}

// head keeps the start of what is written to it.
type head struct{ text bytes.Buffer }

func (h *head) Write(p []byte) (int, error) {
	if h.text.Len() < 16<<10 {
		h.text.Write(p)
	}
	return len(p), nil
}

func startProcess(program string, args ...string) (*process, error) {
	p := &process{cmd: exec.Command(program, args...)}
	host.Tie(p.cmd)
	p.cmd.Stderr = &p.log
	in, inErr := p.cmd.StdinPipe()
	out, outErr := p.cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	p.in, p.out = in, bufio.NewScanner(out)
	p.kill = sync.OnceFunc(func() { _, _ = p.cmd.Process.Kill(), p.cmd.Wait() })
	return p, p.cmd.Start()
}

// explain ends a process that has failed, and adds its log to the error.
func (p *process) explain(err error) error {
	p.kill()
	return fmt.Errorf("%w; the node's log: %s", err, bytes.TrimSpace(p.log.text.Bytes()))
}

func (p *process) answer() (string, error) {
	if !p.out.Scan() {
		return "", p.explain(errors.New("a node ended"))
	}
	return p.out.Text(), nil
}

func (p *process) ask(line string) (string, error) {
	if _, err := fmt.Fprintln(p.in, line); err != nil {
		return "", p.explain(err)
	}
	return p.answer()
}

type processes []*process

func (all processes) kill() {
	for _, p := range all {
		p.kill()
	}
}

func (all processes) PIDs() (pids []int) {
	for _, p := range all {
		pids = append(pids, p.cmd.Process.Pid)
	}
	return pids
}

// startMembers runs the member program, and returns once every node has
// committed a command. The caller kills what it returns, even with an error.
func startMembers(job load.Job) (all processes, err error) {
	var addrs []string
	for i := range job.Spec.Nodes {
		id := strconv.Itoa(i)
		p, err := startProcess(job.Server, id, filepath.Join(job.Dir, id))
		if err != nil {
			return all, err
		}
		all = append(all, p)
		addr, err := p.answer()
		if err != nil {
			return all, err
		}
		addrs = append(addrs, addr)
	}
	for _, p := range all {
		if _, err := fmt.Fprintln(p.in, strings.Join(addrs, " ")); err != nil {
			return all, p.explain(err)
		}
	}
	return all, all.commit()
}

// commit has each member in turn commit a command.
func (all processes) commit() error {
	for _, p := range all {
		if _, err := p.ask("commit"); err != nil {
			return err
		}
	}
	return nil
}

func (all processes) coordinator() (int, error) {
	return agree(len(all), func(i int) (string, error) { return all[i].ask("") })
}
