package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
)

var (
	getCommand = command{
		name: "get", synopsis: "KEY --endpoint URL [FLAGS]", minArgs: 1, maxArgs: 1,
		summary: "Print a key's value.",
		details: "The value is written byte for byte, with no newline added. A missing key gives exit code 1.",
		define:  reading(get),
	}
	putCommand = command{
		name: "put", synopsis: "KEY [VALUE] --endpoint URL [FLAGS]", minArgs: 1, maxArgs: 2,
		summary: "Set a key's value.",
		details: "Without VALUE, or if it is -, the value is read from standard input.\n" +
			"A key or value that begins with - goes after --.",
		define: writing(put),
	}
	deleteCommand = command{
		name: "delete", synopsis: "KEY --endpoint URL [FLAGS]", minArgs: 1, maxArgs: 1,
		summary: "Remove a key.",
		details: "It is no error if the key is missing.",
		define:  writing(remove),
	}
	incrCommand = command{
		name: "incr", synopsis: "KEY --endpoint URL [FLAGS]", minArgs: 1, maxArgs: 1,
		summary: "Add one to a count, and print it.",
		details: "A missing key counts as 0.",
		define:  writing(incr),
	}
	listCommand = command{
		name: "list", synopsis: "[PREFIX] --endpoint URL [FLAGS]", maxArgs: 1,
		summary: "Print the keys, or those with a prefix, in order.",
		details: "A key that holds a control character, or begins with a double quote, is printed as a quoted Go string.",
		define:  reading(list),
	}
)

// remote is the node that a client command talks to, and how.
type remote struct {
	*client.Client
	timeout time.Duration
	stale   bool
}

// request returns the context for one request.
func (r *remote) request() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), r.timeout)
}

type clientAction func(r *remote, args []string) error

func writing(action clientAction) func(*flag.FlagSet) func([]string) error {
	return func(flags *flag.FlagSet) func([]string) error { return new(remote).define(flags, action) }
}

func reading(action clientAction) func(*flag.FlagSet) func([]string) error {
	return func(flags *flag.FlagSet) func([]string) error {
		r := new(remote)
		flags.BoolVar(&r.stale, "stale", false, "read what the node holds, which needs no quorum and may be out of date")
		return r.define(flags, action)
	}
}

func (r *remote) define(flags *flag.FlagSet, action clientAction) func([]string) error {
	endpoint := flags.String("endpoint", "", "the `URL` of any node, such as http://127.0.0.1:8001")
	flags.DurationVar(&r.timeout, "timeout", 30*time.Second, "the `DURATION` after which to give up on a request")
	return func(args []string) (err error) {
		if err := require(flags, "endpoint"); err != nil {
			return err
		}
		if r.timeout <= 0 {
			return usagef("--timeout must be above 0")
		}
		if r.Client, err = client.New(*endpoint); err != nil {
			return usagef("--endpoint: %w", err)
		}
		return action(r, args)
	}
}

func get(r *remote, args []string) error {
	ctx, cancel := r.request()
	defer cancel()
	value, err := r.Get(ctx, args[0], client.Freshness(r.stale))
	if err != nil {
		return err
	}
	_, err = os.Stdout.Write(value)
	return err
}

func put(r *remote, args []string) error {
	source := io.Reader(os.Stdin)
	if len(args) == 2 && args[1] != "-" {
		source = strings.NewReader(args[1])
	}
	value, err := io.ReadAll(io.LimitReader(source, api.MaxValueBytes+1))
	if err != nil {
		return fmt.Errorf("read the value: %w", err)
	}
	if len(value) > api.MaxValueBytes {
		return fmt.Errorf("the value is too large: the limit is %d bytes", api.MaxValueBytes)
	}
	ctx, cancel := r.request()
	defer cancel()
	return r.Put(ctx, args[0], value)
}

func remove(r *remote, args []string) error {
	ctx, cancel := r.request()
	defer cancel()
	return r.Delete(ctx, args[0])
}

func incr(r *remote, args []string) error {
	ctx, cancel := r.request()
	defer cancel()
	count, err := r.Incr(ctx, args[0])
	if err != nil {
		return err
	}
	_, err = fmt.Println(count)
	return err
}

func list(r *remote, args []string) error {
	var prefix, after string
	if len(args) == 1 {
		prefix = args[0]
	}
	for {
		ctx, cancel := r.request()
		page, err := r.List(ctx, prefix, after, client.Freshness(r.stale))
		cancel()
		if err != nil {
			return err
		}
		var lines strings.Builder
		for _, key := range page.Keys {
			if strings.HasPrefix(key, `"`) || strings.ContainsFunc(key, unicode.IsControl) {
				key = strconv.Quote(key)
			}
			lines.WriteString(key + "\n")
		}
		if _, err := fmt.Print(lines.String()); err != nil || page.Next == "" {
			return err
		}
		after = page.Next
	}
}
