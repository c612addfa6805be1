package api

import "testing"

// The values come from sha256sum. Stored keys would be lost if one changed.
func TestAKeysShardNeverChanges(t *testing.T) {
	for _, c := range []struct {
		key          string
		shards, want int
	}{{"greeting", 1, 0}, {"greeting", 8, 4}, {"greeting", 10000, 1820}, {"a/b", 7, 6}, {"é", 1000, 51}} {
		if got := ShardOf(c.key, c.shards); got != c.want {
			t.Errorf("%q is in shard %d of %d, want %d", c.key, got, c.shards, c.want)
		}
	}
}
