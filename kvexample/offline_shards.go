package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

// verifyShards is verifyDirectory for that of a sharded node.
func verifyShards(dir string, out *output) error {
	host, err := storage.OpenSharedReadOnly(dir)
	if err != nil {
		return err
	}
	var id string
	var decided uint64
	var damage []error
	groups := host.Groups()
	for _, name := range groups {
		owner, slots, err := verifyGroup(host, name)
		if err != nil {
			damage = append(damage, fmt.Errorf("%s: %w", name, err))
		}
		id, decided = max(id, owner), decided+slots
	}
	if err := host.Close(); err != nil {
		return err
	}
	if len(damage) > 0 {
		return fmt.Errorf("%s is damaged in %d of its %d groups:\n%w", dir, len(damage), len(groups), errors.Join(damage[:min(len(damage), 100)]...))
	}
	count := store.CountIn(groups)
	text := fmt.Sprintf("%s is sound. It belongs to node %q, with %d shards and %d slots decided in all.\n", dir, id, count, decided)
	if id == "" {
		text = fmt.Sprintf("%s is sound. No node has run on it yet, and it has %d shards.\n", dir, count)
	}
	return out.print(text, struct {
		Dir     string `json:"dir"`
		ID      string `json:"id"`
		Decided uint64 `json:"decided"`
		Shards  int    `json:"shards"`
	}{dir, id, decided, count})
}

// verifyGroup reads a group's records, its snapshot and its log.
func verifyGroup(host *storage.Shared, name string) (id string, decided uint64, err error) {
	group, err := host.Group(name)
	if err != nil {
		return "", 0, err
	}
	defer func() { err = errors.Join(err, group.Close()) }()
	stored, err := group.Load()
	if err == nil && stored.Snapshot.Slot != 0 && !stored.Snapshot.Checkpoint {
		err = storage.VerifySnapshot(group, stored.Snapshot)
	}
	for slot := stored.Compacted + 1; err == nil && slot <= stored.Decided; {
		batches, failure := group.Decisions(slot, 1024, 4<<20)
		for _, b := range batches {
			if len(b.Data) > 0 && sha256.Sum256(b.Data) != b.Value {
				failure = fmt.Errorf("the batch of slot %d does not match its SHA-256 digest", b.Slot)
			}
		}
		slot, err = slot+uint64(max(len(batches), 1)), failure
	}
	return stored.Identity.Self.ID, stored.Decided, err
}

// surveyShards is surveyLone for sharded nodes.
func surveyShards(dirs []string) (salvage, error) {
	// RecoverHost does not say which writes had only been voted for, so all get an era of their own.
	unconfirmed := func(string) rsm.FSM { return survivor{kv.New(), rsm.Recovery{Index: 1}} }
	info, account, err := rsm.RecoverHost(dirs, unconfirmed, io.Discard)
	if err != nil {
		return salvage{}, err
	}
	count, err := store.CheckWhole(slices.Collect(maps.Keys(info.Groups)))
	if err != nil {
		return salvage{}, fmt.Errorf("a backup from these directories would be of no use, as %w:\n%s", err, account)
	}
	var commands uint64
	for _, index := range info.Groups {
		commands += index
	}
	note := fmt.Sprintf("the survivors have %d commands in %d shards, with any that they had only voted for; "+
		"those that other members acknowledged without them are lost", commands, count)
	return salvage{Note: note, account: account, write: func(w io.Writer) error {
		_, _, err := rsm.RecoverHost(dirs, unconfirmed, w)
		return err
	}}, nil
}
