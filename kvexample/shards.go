package main

import (
	"errors"
	"flag"
	"fmt"
	"strconv"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/storage"
)

func shardsFlag(flags *flag.FlagSet, shards *int) {
	flags.Func("shards", "spread the keys over `N` groups, a number that cannot change (default no sharding)", func(text string) (err error) {
		if *shards, err = strconv.Atoi(text); err != nil || *shards < 1 || *shards > api.MaxShards {
			return fmt.Errorf("it must be a whole number from 1 to %d", api.MaxShards)
		}
		return nil
	})
}

// unshardable has the flags of serve that a host cannot honour, each with the reason.
var unshardable = map[string]string{
	"priority":     "the coordinators of the shards are spread over all nodes",
	"remove-after": `the shards would each decide by themselves; use "kvexample cluster remove"`,
	"min-voters":   "it is for --remove-after, which shards do not have",
}

func refuseUnshardable(flags *flag.FlagSet) (err error) {
	flags.Visit(func(f *flag.Flag) {
		if why := unshardable[f.Name]; why != "" {
			err = usagef("--%s does not go with --shards, as %s", f.Name, why)
		}
	})
	return err
}

// sharding is what a data directory says of its shards.
type sharding struct {
	// With neither, it has no store that can be read now.
	lone, host bool
	groups     []string
}

func shardingOf(dir string) sharding {
	lone, err := storage.OpenReadOnly(dir)
	if err == nil {
		return sharding{lone: lone.Close() == nil}
	}
	if errors.Is(err, storage.ErrNoStore) || errors.Is(err, storage.ErrLocked) || errors.Is(err, storage.ErrDamaged) {
		return sharding{}
	}
	host, err := storage.OpenSharedReadOnly(dir)
	if err != nil {
		return sharding{host: errors.Is(err, storage.ErrDamaged)}
	}
	groups := host.Groups()
	return sharding{host: host.Close() == nil, groups: groups}
}

// explainSharding replaces the error of opening a directory, if that is sharded and the flag is missing, or the reverse.
func explainSharding(err error, dir string, shards int) error {
	switch found := shardingOf(dir); {
	case found.lone && shards > 0:
		return fmt.Errorf("the directory %s has no shards, but the node was started with --shards %d; leave that out", dir, shards)
	case !found.host || shards > 0:
		return err
	case store.CountIn(found.groups) == 0:
		return fmt.Errorf("the directory %s was made with --shards, but the node was started without", dir)
	default:
		return fmt.Errorf("the directory %s has %d shards, but the node was started without --shards", dir, store.CountIn(found.groups))
	}
}
