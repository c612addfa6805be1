// Command kvexample is a replicated key-value store built on heardof, with an
// HTTP interface, a client and a demo. Start with:
//
//	go run ./kvexample demo
//
// The state machine is in internal/kv/fsm.go, and internal/store opens the node.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/rsm"
)

const (
	exitOK      = 0
	exitFailed  = 1
	exitUsage   = 2
	exitUnknown = 3 // a change failed, but may have taken effect
	exitRemoved = api.ExitRemoved
)

// command is one subcommand.
type command struct {
	name     string
	synopsis string // what follows the name
	summary  string
	details  string
	// minArgs and maxArgs bound the arguments that are not flags.
	minArgs, maxArgs int
	// define declares the flags, and returns what to run once they are parsed.
	define func(*flag.FlagSet) func(args []string) error
}

var commands = []command{
	demoCommand, serveCommand, getCommand, putCommand, deleteCommand, incrCommand, listCommand,
	clusterCommand, verifyCommand, restoreCommand, recoverCommand,
}

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	if len(args) == 0 {
		fmt.Fprint(os.Stderr, overview())
		return exitUsage
	}
	if slices.Contains([]string{"help", "--help", "-help", "-h"}, args[0]) {
		if len(args) == 1 || args[1] == args[0] {
			fmt.Print(overview())
			return exitOK
		}
		args = []string{args[1], "--help"}
	}
	if slices.Contains([]string{"version", "--version", "-version"}, args[0]) {
		fmt.Println("kvexample", version())
		return exitOK
	}
	i := slices.IndexFunc(commands, func(c command) bool { return c.name == args[0] })
	if i < 0 {
		fmt.Fprintf(os.Stderr, "kvexample: %q is not a command\n\n%s", args[0], overview())
		return exitUsage
	}
	return commands[i].run(args[1:])
}

func (c command) run(args []string) int {
	flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
	action := c.define(flags)
	args, err := c.parse(flags, args)
	if err == nil {
		err = action(args)
	}
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, flag.ErrHelp):
		fmt.Print(c.help(flags))
		return exitOK
	case errors.As(err, new(usageError)):
		fmt.Fprintf(os.Stderr, "kvexample %s: %v\nUsage: kvexample %[1]s %[3]s\nSee kvexample %[1]s --help.\n", c.name, err, c.synopsis)
		return exitUsage
	}
	failure := api.Error{Message: err.Error(), Code: "failed"}
	if cause := new(api.Error); errors.As(err, &cause) {
		failure.Code, failure.Outcome, failure.Shards = cause.Code, cause.Outcome, cause.Shards
	}
	if f := flags.Lookup("json"); f != nil && f.Value.String() == "true" {
		_ = json.NewEncoder(os.Stderr).Encode(failure) // there is nowhere else to say it
	} else {
		fmt.Fprintf(os.Stderr, "kvexample %s: %v\n", c.name, err)
	}
	switch {
	case failure.Outcome == api.Unknown:
		return exitUnknown
	case errors.Is(err, rsm.ErrRemoved):
		return exitRemoved
	default:
		return exitFailed
	}
}

// version is the module's version, as the go command stamped it on this build.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func overview() string {
	var b strings.Builder
	b.WriteString("kvexample is a replicated key-value store built on heardof.\n\nUsage: kvexample COMMAND [ARGUMENTS] [FLAGS]\n\n")
	for _, c := range commands {
		fmt.Fprintf(&b, "  %-9s%s\n", c.name, c.summary)
	}
	b.WriteString("\nSee kvexample COMMAND --help, and kvexample --version.\n" +
		"Exit codes: 0 success, 1 failure, 2 wrong usage, 3 a change may or may not have taken effect, 4 the node was removed.\n")
	return b.String()
}

func (c command) help(flags *flag.FlagSet) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Usage: kvexample %s %s\n\n%s\n%s\n\nFlags:\n", c.name, c.synopsis, c.summary, c.details)
	flags.VisitAll(func(f *flag.Flag) {
		value, usage := flag.UnquoteUsage(f)
		if !slices.Contains([]string{"", "0", "0s", "false"}, f.DefValue) {
			usage += " (default " + f.DefValue + ")"
		}
		fmt.Fprintf(&b, "  %-27s %s\n", "--"+f.Name+" "+value, usage)
	})
	return b.String()
}
