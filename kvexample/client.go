package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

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

// keyTimeout is some times a node's own wait for a quorum.
const keyTimeout = 10 * time.Second

func reading(action func(*remote, client.Freshness, []string) error) func(*flag.FlagSet) func([]string) error {
	return func(flags *flag.FlagSet) func([]string) error {
		r := new(remote)
		r.define(flags, keyTimeout.String())
		var f client.Freshness
		flags.BoolVar(&f.Stale, "stale", false, "read what the node holds, which needs no quorum and may be out of date")
		flags.DurationVar(&f.MaxAge, "max-age", 0, "accept a state that is out of date by up to this `DURATION`")
		flags.Func("min-index", "accept any state that has the write with this `INDEX`, which --json shows", positive(&f.MinIndex))
		return func(args []string) error {
			switch {
			case f.MaxAge < 0:
				return usagef("--max-age must not be negative")
			case f.Stale && f.MaxAge > 0, f.Stale && f.MinIndex > 0, f.MaxAge > 0 && f.MinIndex > 0:
				return usagef("give only one of --stale, --max-age and --min-index")
			}
			if err := r.connect(keyTimeout); err != nil {
				return err
			}
			return action(r, f, args)
		}
	}
}

func writing(action func(*remote, client.Terms, []string) error) func(*flag.FlagSet) func([]string) error {
	return func(flags *flag.FlagSet) func([]string) error {
		r, t := new(remote), client.Terms{IdempotencyKey: rand.Text()}
		r.define(flags, keyTimeout.String())
		flags.Func("idempotency-key", "apply this write once, however often it is run with this `KEY` (default a random one)", printable(&t.IdempotencyKey))
		flags.Func("if-match", "write only if the key has this `ETAG`, which --json shows", printable(&t.IfMatch))
		flags.Func("term", "write only if no later term than `TERM`, from cluster lead, has begun", positive(&t.Term))
		flags.BoolVar(&t.IfAbsent, "if-absent", false, "write only if the key does not exist")
		return func(args []string) error {
			if err := r.connect(keyTimeout); err != nil {
				return err
			}
			if t.IfMatch != "" && t.IfMatch != "*" {
				t.IfMatch = `"` + bare(t.IfMatch) + `"`
			}
			err := action(r, t, args)
			if failure := new(api.Error); errors.As(err, &failure) && failure.Outcome == api.Unknown {
				return fmt.Errorf("%w; it is safe to repeat with --idempotency-key %s", err, t.IdempotencyKey)
			}
			return err
		}
	}
}

// printable refuses an empty value, as from an unset variable, which would drop a safeguard.
func printable(value *string) func(string) error {
	return func(text string) error {
		if *value = text; strings.TrimSpace(text) == "" || strings.ContainsFunc(text, unicode.IsControl) {
			return errors.New("it must be printable text")
		}
		return nil
	}
}

// positive refuses zero, which would drop a safeguard too.
func positive(value *uint64) func(string) error {
	return func(text string) (err error) {
		if *value, err = strconv.ParseUint(text, 10, 64); err != nil || *value == 0 {
			return errors.New("it must be a whole number above 0")
		}
		return nil
	}
}

func bare(etag string) string { return strings.Trim(etag, `"`) }

// entry is the JSON result of a command on one key.
type entry struct {
	Key  string `json:"key"`
	ETag string `json:"etag,omitempty"`
	// A value is given as text if it is UTF-8, and else in base 64.
	Value  *string `json:"value,omitempty"`
	Base64 []byte  `json:"base64,omitempty"`
	Count  *int64  `json:"count,omitempty"`
	// Index is a write's place in the log.
	Index uint64 `json:"index,omitempty"`
}

func get(r *remote, f client.Freshness, args []string) error {
	value, etag, err := r.Get(context.Background(), args[0], f)
	if err != nil {
		return err
	}
	text := string(value)
	if !utf8.Valid(value) {
		return r.print(text, entry{Key: args[0], ETag: bare(etag), Base64: value})
	}
	return r.print(text, entry{Key: args[0], ETag: bare(etag), Value: &text})
}

func put(r *remote, t client.Terms, args []string) error {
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
	written, err := r.Put(context.Background(), args[0], value, t)
	if err != nil {
		return err
	}
	return r.print("", entry{Key: args[0], ETag: bare(written.ETag), Index: written.Index})
}

func remove(r *remote, t client.Terms, args []string) error {
	written, err := r.Delete(context.Background(), args[0], t)
	if err != nil {
		return err
	}
	return r.print("", entry{Key: args[0], Index: written.Index})
}

func incr(r *remote, t client.Terms, args []string) error {
	count, written, err := r.Incr(context.Background(), args[0], t)
	if err != nil {
		return err
	}
	return r.print(fmt.Sprintln(count), entry{Key: args[0], ETag: bare(written.ETag), Count: &count, Index: written.Index})
}

func list(r *remote, f client.Freshness, args []string) error {
	var prefix, after string
	if len(args) == 1 {
		prefix = args[0]
	}
	for {
		page, err := r.List(context.Background(), prefix, after, f)
		if err != nil {
			return err
		}
		for _, key := range page.Keys {
			line := key
			if strings.HasPrefix(key, `"`) || strings.ContainsFunc(key, unicode.IsControl) {
				line = strconv.Quote(key)
			}
			if err := r.print(line+"\n", entry{Key: key}); err != nil {
				return err
			}
		}
		if after = page.Next; after == "" {
			return nil
		}
	}
}
