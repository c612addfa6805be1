package main

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
)

const (
	// maxVisits bounds the quiet shards that are woken at one time, so that the rest sleep on.
	maxVisits = 4
	// maxLull is how long an episode waits for the quiet shards to fall asleep.
	maxLull = 5 * time.Second
)

// busyShards returns how many of the first shards the clients use. The others are quiet.
func busyShards(shards int) int { return (shards + 3) / 4 }

// visitQuiet reads and then writes a key in some quiet shards, at any node that runs. Amid
// faults that may fail. After a healing it must not, although a shard has slept through them.
func (n *nemesis) visitQuiet(ctx context.Context, count int, healed bool) error {
	slots, full := n.probe.keys.quietSlots(), n.where(func(m *member) bool { return m.awake() && m.role != witness })
	if len(slots) == 0 || len(full) == 0 {
		return nil
	}
	n.random.Shuffle(len(slots), func(i, j int) { slots[i], slots[j] = slots[j], slots[i] })
	deadline := time.Now().Add(n.options.healTimeout)
	for _, slot := range slots[:min(count, len(slots))] {
		at := pick(n.random, full)
		for _, v := range []verb{get, pick(n.random, []verb{put, increment})} {
			err := n.demand(ctx, deadline, func() error {
				a, err := n.probe.operateOn(ctx, slot, at.endpoint, v, false)
				if err == nil && healed && !a.conclusive() {
					return notYet("a %s in a quiet shard at node %s ends as %q", v, at.ID, a.Outcome)
				}
				return err
			})
			if err != nil {
				return err
			}
		}
		n.tally.visits++
	}
	return nil
}

// lull waits until half of the quiet shards sleep.
func (n *nemesis) lull(ctx context.Context) error {
	quiet := len(n.probe.keys.quietSlots())
	for end := time.Now().Add(maxLull); quiet > 0 && 2*n.asleep(ctx) < quiet && time.Now().Before(end); {
		if err := n.wait(ctx, 4*pollEvery); err != nil {
			return err
		}
	}
	return nil
}

// asleep returns how many groups sleep on the first node that runs.
func (n *nemesis) asleep(ctx context.Context) int {
	i := slices.IndexFunc(n.members, (*member).awake)
	if n.options.shards == 0 || i < 0 {
		return 0
	}
	var st struct{ Asleep int }
	r, err := n.members[i].endpoint.exchange(ctx, http.MethodGet, api.AdminPath+"status", http.Header{}, nil)
	if err != nil || json.Unmarshal(r.body, &st) != nil {
		return 0
	}
	return st.Asleep
}
