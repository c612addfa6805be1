package main

import (
	"strings"
	"testing"
)

func TestWrongUsageExitsWithTwo(t *testing.T) {
	t.Parallel()
	for line, cause := range map[string]string{
		"":                                 "Usage: kvexample COMMAND",
		"fetch":                            `"fetch" is not a command`,
		"get":                              "an argument is missing",
		"get k":                            "--endpoint is required",
		"get k l":                          `unexpected argument "l"`,
		"get k --endpoint":                 "needs an argument",
		"get k --endpoint ftp://127.0.0.1": "is not a URL",
		"put k v --stale":                  "not defined: -stale",
		"serve":                            "--id is required",
		"cluster":                          "an argument is missing",
		"cluster dance":                    `"dance" is not an operation`,
		"cluster remove":                   "remove needs its ID",
		"cluster snapshot b":               `unexpected argument "b"`,
		"cluster remove b --force":         "only for backup",
		"cluster remove a b":               `unexpected argument "b"`,
		"cluster members":                  "members needs its CHANGE",
		"cluster members a":                "is not ID=ROLE",
		"cluster members a=leader":         "must be one of",
		"put k v --term 0":                 "above 0",
		"get k --stale --max-age 1s":       "only one of",
		"restore file":                     "--dir is required",
		"put k v --if-match=":              "must be printable",
		"get k --endpoint u:p@127.0.0.1":   "no user name or password",
		"demo --nodes 0":                   "from 1 to 26",
		"demo --algorithm ute:beta=1":      `unknown parameter "beta"`,
	} {
		t.Run(line, func(t *testing.T) { kvexample(t, nil, strings.Fields(line)...).fails(t, exitUsage, cause) })
	}
}

func TestHelp(t *testing.T) {
	t.Parallel()
	overview := kvexample(t, nil, "--help")
	for _, c := range commands {
		contains(t, overview.stdout, c.name, c.summary)
		help := kvexample(t, nil, c.name, "--help")
		contains(t, help.stdout, "Usage: kvexample "+c.name, "Flags:\n  --")
		if overview.code != exitOK || help.code != exitOK {
			t.Errorf("help exits with %d, and with %d for %s", overview.code, help.code, c.name)
		}
	}
	kvexample(t, nil, "--version").succeeds(t, "kvexample "+version()+"\n")
	contains(t, kvexample(t, nil, "help", "serve").stdout, "--peers ID=HOST:PORT,...", "(default 3s)")
}
