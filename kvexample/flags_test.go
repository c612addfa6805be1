package main

import (
	"errors"
	"flag"
	"maps"
	"math/big"
	"strings"
	"testing"
)

// FuzzFlags takes a command line with one argument a line.
func FuzzFlags(f *testing.F) {
	for _, seed := range []string{
		"a=127.0.0.1:1, b = [::1]:2,", "a=b=c", "64MiB", "8589934592GiB", "-1", "1 KiB", "iB",
		"k\n--endpoint=h:1,https://h\n--\n-5", "--if-match\n\"1\"\nk\n--timeout\n1s", "backup\nfile\n--force",
		"--id\na\n--dir\nd\n--http\n:1\n--peers\na=h:1\n--algorithm\nute:alpha=1\n--snapshot-bytes\n1KiB\n--join\nh:2,",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		checkPeers(t, text)
		checkSize(t, text)
		args := strings.Split(text, "\n")
		for _, c := range commands {
			flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
			c.define(flags)
			plain, err := c.parse(flags, args)
			if err == nil && (len(plain) < c.minArgs || len(plain) > c.maxArgs) ||
				err != nil && !errors.Is(err, flag.ErrHelp) && !errors.As(err, new(usageError)) {
				t.Errorf("%s gave %q and %v", c.name, plain, err)
			}
		}
		flags := flag.NewFlagSet("serve", flag.ContinueOnError)
		o := serveFlags(flags)
		if _, err := serveCommand.parse(flags, args); err == nil && o.complete(flags) == nil && len(o.node.Peers)+len(o.node.Join) == 0 {
			t.Error("a node with no cluster passed")
		}
	})
}

func checkPeers(t *testing.T, text string) {
	peers, err := parsePeers(text)
	if err != nil {
		return
	}
	var canonical string
	for id, addr := range peers {
		canonical += id + "=" + addr + ","
	}
	if again, err := parsePeers(canonical); err != nil || !maps.Equal(again, peers) || len(peers) != strings.Count(text, "=") {
		t.Errorf("the peers %q came back as %q; error: %v", peers, again, err)
	}
}

func checkSize(t *testing.T, text string) {
	got, err := parseSize(text)
	if err != nil {
		return
	}
	digits, shift := strings.TrimSuffix(text, "B"), uint(0)
	for i, prefix := range []string{"Ki", "Mi", "Gi"} {
		if rest, ok := strings.CutSuffix(digits, prefix); ok {
			digits, shift = rest, uint(10*(i+1))
		}
	}
	if want, ok := new(big.Int).SetString(strings.TrimSpace(digits), 10); !ok || got < 1 || want.Lsh(want, shift).Cmp(big.NewInt(got)) != 0 {
		t.Errorf("the size is %d", got)
	}
}
