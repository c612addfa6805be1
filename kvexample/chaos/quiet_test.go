package main

import (
	"testing"

	"github.com/heardof/heardof/kvexample/internal/api"
)

func TestClientsKeepOutOfTheQuietShards(t *testing.T) {
	const busy, shards = 3, 10
	ks, visited := newKeys(busy, shards), map[int]bool{}
	for range 50 {
		for slot := range busy {
			if name := ks.newName(slot); api.ShardOf(name, shards) >= busyShards(shards) {
				t.Fatalf("the clients' key %s is in a quiet shard", name)
			}
		}
	}
	for _, slot := range ks.quietSlots() {
		k, _ := ks.begin(slot)
		visited[api.ShardOf(k.name, shards)] = true
	}
	for shard := range shards {
		if visited[shard] != (shard >= busyShards(shards)) {
			t.Errorf("the quiet keys are in the shards %v", visited)
		}
	}
}

func TestShardsSleepThroughFaultsAndStayLinearizable(t *testing.T) {
	mustPass(t, testOptions(t, "-shards", "8", "-duration", "3s", "-rate", "100", "-faults", "restart,isolate,wipe"))
}
