// Command kvexample is a replicated key-value store built on heardof, with an
// HTTP interface, a client and a demo. Start with:
//
//	go run ./kvexample demo
//
// The state machine is in internal/kv/fsm.go, and serve.go opens the node.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
)

const (
	exitOK     = 0
	exitFailed = 1
	exitUsage  = 2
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

var commands = []command{demoCommand, serveCommand, getCommand, putCommand, deleteCommand, incrCommand, listCommand}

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
	default:
		fmt.Fprintf(os.Stderr, "kvexample %s: %v\n", c.name, err)
		return exitFailed
	}
}

func overview() string {
	var b strings.Builder
	b.WriteString("kvexample is a replicated key-value store built on heardof.\n\nUsage: kvexample COMMAND [ARGUMENTS] [FLAGS]\n\n")
	for _, c := range commands {
		fmt.Fprintf(&b, "  %-8s%s\n", c.name, c.summary)
	}
	b.WriteString("\nSee kvexample COMMAND --help. The exit code is 0 for success, 1 for failure and 2 for wrong usage.\n")
	return b.String()
}

func (c command) help(flags *flag.FlagSet) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Usage: kvexample %s %s\n\n%s\n%s\n\nFlags:\n", c.name, c.synopsis, c.summary, c.details)
	flags.VisitAll(func(f *flag.Flag) {
		value, usage := flag.UnquoteUsage(f)
		if !slices.Contains([]string{"", "0", "false"}, f.DefValue) {
			usage += " (default " + f.DefValue + ")"
		}
		fmt.Fprintf(&b, "  %-28s%s\n", "--"+f.Name+" "+value, usage)
	})
	return b.String()
}
