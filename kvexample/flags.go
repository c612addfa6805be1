package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds"
)

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// parse takes flags from anywhere before a "--", and returns the other arguments.
func (c command) parse(flags *flag.FlagSet, args []string) (plain []string, err error) {
	flags.SetOutput(io.Discard)
	for len(args) > 0 {
		if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
			return nil, err
		} else if err != nil {
			return nil, usageError{err}
		}
		rest := flags.Args()
		if taken := len(args) - len(rest); len(rest) == 0 || taken > 0 && args[taken-1] == "--" {
			plain = append(plain, rest...)
			break
		}
		plain, args = append(plain, rest[0]), rest[1:]
	}
	switch {
	case len(plain) < c.minArgs:
		return nil, usagef("an argument is missing")
	case len(plain) > c.maxArgs:
		return nil, usagef("unexpected argument %q", plain[c.maxArgs])
	}
	return plain, nil
}

// require returns an error if one of the named string flags is empty.
func require(flags *flag.FlagSet, names ...string) error {
	for _, name := range names {
		if flags.Lookup(name).Value.String() == "" {
			return usagef("--%s is required", name)
		}
	}
	return nil
}

// algorithmFlag leaves *a alone unless the flag is given.
func algorithmFlag(flags *flag.FlagSet, a *rounds.Algorithm) {
	flags.Func("algorithm", "the algorithm's `NAME`, such as twothirds, ute or ute:alpha=1 (default lastvoting)", func(text string) (err error) {
		*a, err = algorithms.Parse(text)
		return err
	})
}

// splitList reads "a, b,".
func splitList(text string) (items []string) {
	for item := range strings.SplitSeq(text, ",") {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

// listFlag may be repeated, and takes several items between commas.
func listFlag(flags *flag.FlagSet, list *[]string, name, usage string) {
	flags.Func(name, usage, func(text string) error {
		items := splitList(text)
		if len(items) == 0 {
			return errors.New("it is empty")
		}
		*list = append(*list, items...)
		return nil
	})
}

// parseSize reads "4096" or "64MiB".
func parseSize(text string) (int64, error) {
	digits := strings.TrimRight(text, "KMGiB")
	unit := map[string]int64{"": 1, "B": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}[text[len(digits):]]
	n, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64)
	if err != nil || unit == 0 || n < 1 || n > math.MaxInt64/unit {
		return 0, errors.New("it must be a whole number above 0 of bytes, KiB, MiB or GiB, such as 64MiB")
	}
	return n * unit, nil
}

// parsePeers reads "a=host:port, b=host:port,". The node checks the IDs and addresses.
func parsePeers(text string) (map[string]string, error) {
	peers := map[string]string{}
	for _, item := range splitList(text) {
		id, addr, _ := strings.Cut(item, "=")
		id, addr = strings.TrimSpace(id), strings.TrimSpace(addr)
		if id == "" || addr == "" || strings.ContainsAny(addr, "= \t\n") {
			return nil, usagef("--peers: %q is not ID=HOST:PORT; separate peers with commas", item)
		}
		if _, repeated := peers[id]; repeated {
			return nil, usagef("--peers: the ID %q is given twice", id)
		}
		peers[id] = addr
	}
	if len(peers) == 0 {
		return nil, usagef("--peers names no peer")
	}
	return peers, nil
}
