package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
)

const (
	stopTimeout  = 10 * time.Second
	logTailBytes = 4 << 10
)

// starting is held while a child is between fork and exec.
var starting sync.Mutex

// Node is one member, which may be started and ended any number of times.
type Node struct {
	ID, Dir string
	// Addr is the host:port for its peers, and HTTP the one for clients.
	Addr, HTTP string
	// LogFile collects the standard error of all its runs.
	LogFile string
	// Flags are passed to serve at the next start. Of a repeated flag, the last counts.
	Flags []string
	// Env is added to this process's environment, from which it gets no secret or token.
	Env []string
	// Client calls this node alone.
	Client *client.Client

	program  string
	cmd      *exec.Cmd
	logStart int64 // where in LogFile the last run begins
	// lifeline is the child's standard input. The system closes it however this
	// process ends, and the child then stops.
	lifeline io.Closer
	ended    chan struct{}
}

// URL returns the node's endpoint.
func (n *Node) URL() string { return "http://" + n.HTTP }

// Start starts the process and does not wait for it to serve.
func (n *Node) Start() error {
	if n.Running() {
		return fmt.Errorf("node %s is running already", n.ID)
	}
	logFile, err := os.OpenFile(n.LogFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = logFile.Close() }() // the child has its own copy
	if n.logStart, err = logFile.Seek(0, io.SeekEnd); err != nil {
		return err
	}
	cmd := exec.Command(n.program, append([]string{"serve", "--stop-on-eof"}, n.Flags...)...)
	cmd.Stderr, cmd.SysProcAttr = logFile, ownProcessGroup()
	cmd.Env = slices.Concat(os.Environ(), []string{api.SecretVariable + "=", api.TokenVariable + "="}, n.Env)
	lifeline, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	starting.Lock()
	defer starting.Unlock()
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("start node %s: %w", n.ID, err)
	}
	ended := make(chan struct{})
	n.cmd, n.lifeline, n.ended = cmd, lifeline, ended
	go func() {
		_ = cmd.Wait() // ProcessState tells the same
		close(ended)
	}()
	return nil
}

// Running reports whether the process has been started and has not ended.
func (n *Node) Running() bool {
	select {
	case <-n.ended:
		return false
	default:
		return n.cmd != nil
	}
}

// Process returns the process of the last start.
func (n *Node) Process() *os.Process { return n.cmd.Process }

// Wait waits for the process of the last start to end.
func (n *Node) Wait() *os.ProcessState {
	<-n.ended
	return n.cmd.ProcessState
}

// Ending waits for the process to end and says how it did, with the last line of
// its log if it failed by itself.
func (n *Node) Ending() string {
	state := n.Wait()
	if state.ExitCode() > 0 {
		return fmt.Sprintf("%v; its log ends: %s", state, n.lastLogLine())
	}
	return state.String()
}

// Kill ends the process as a crash would, with SIGKILL, and waits for it.
func (n *Node) Kill() error {
	if !n.Running() {
		return fmt.Errorf("node %s is not running", n.ID)
	}
	if err := n.Process().Kill(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return fmt.Errorf("kill node %s: %w", n.ID, err)
	}
	n.Wait()
	return nil
}

// Stop asks the process, if it runs, to stop cleanly, and kills it if it does not.
func (n *Node) Stop() error {
	if !n.Running() {
		return nil
	}
	_ = n.lifeline.Close() // fails only if the process has just ended
	select {
	case <-n.ended:
	case <-time.After(stopTimeout):
		return errors.Join(fmt.Errorf("node %s did not stop within %v", n.ID, stopTimeout), n.Kill())
	}
	if n.Wait().ExitCode() > 0 {
		return fmt.Errorf("node %s did not stop cleanly: %s", n.ID, n.Ending())
	}
	return nil
}

// Removed reports whether the last run has ended because the cluster removed the node.
func (n *Node) Removed() bool {
	return n.cmd != nil && !n.Running() && n.Wait().ExitCode() == api.ExitRemoved
}

// Wipe deletes the data directory of a node that is not running.
func (n *Node) Wipe() error {
	if n.Running() {
		return fmt.Errorf("node %s is running", n.ID)
	}
	return os.RemoveAll(n.Dir)
}

// View returns the node's status, or the zero value if it gives none soon.
func (n *Node) View(ctx context.Context) api.Status {
	if !n.Running() {
		return api.Status{}
	}
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	st, err := n.Client.Status(ctx)
	if err != nil {
		return api.Status{}
	}
	return st
}

// lastLogLine returns the error with which the last run ended, or else its last line.
func (n *Node) lastLogLine() string {
	f, err := os.Open(n.LogFile)
	if err != nil {
		return err.Error()
	}
	defer func() { _ = f.Close() }()
	size, err := f.Seek(0, io.SeekEnd)
	if err != nil {
		return err.Error()
	}
	tail, err := io.ReadAll(io.NewSectionReader(f, max(n.logStart, size-logTailBytes), logTailBytes))
	if err != nil {
		return err.Error()
	}
	text := strings.TrimSpace(string(tail))
	at := strings.LastIndex(text, "kvexample serve: ")
	if at < 0 {
		at = strings.LastIndexByte(text, '\n') + 1
	}
	line, _, _ := strings.Cut(text[at:], "\n")
	return line
}
