package importtest

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/heardof/heardof/raftcompat/raftimport"
)

func configuration(index uint64, ids ...raft.ServerID) []*raft.Log {
	var c raft.Configuration
	for _, id := range ids {
		c.Servers = append(c.Servers, raft.Server{ID: id})
	}
	return []*raft.Log{{Index: index, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(c)}}
}

// Each pair looks like two of three voters, but lacks what the other two have acknowledged.
func TestADirectoryThatIsNoVotersMakesNoMajority(t *testing.T) {
	t.Parallel()
	before := slices.Concat(configuration(1, "a", "b", "c", "d"), logs(2, 9, 1))
	removal := slices.Concat(before, configuration(10, "a", "b", "c"))
	behind := made(t, "boltdb-v2", 0, removal, logs(11, 20, 1))
	warnings := func(dirs ...string) string {
		return strings.Join(must(raftimport.Import(t.Context(), raftimport.Config{Sources: sources(dirs...)})).Warnings, "")
	}
	member := made(t, "boltdb-v2", 0, removal, logs(11, 30, 1))
	for name, dir := range map[string]string{
		"emptied":                 made(t, "wal", 0),
		"removed, and never told": made(t, "boltdb-v2", 0, before),
		"removed":                 made(t, "boltdb-v2", 0, removal),
	} {
		if got := warnings(behind, dir); !strings.Contains(got, "to be sure of a majority") || !strings.Contains(got, dir) {
			t.Errorf("a follower and a node that was %s give the warnings %q", name, got)
		}
		if got := warnings(member, dir, clone(t, member)); got != "" {
			t.Errorf("two voters and a node that was %s give the warnings %q", name, got)
		}
	}
	// Of those that end at one removal, only one can be the node that was removed.
	stopped := made(t, "boltdb-v2", 0, removal)
	if got := warnings(stopped, clone(t, stopped), clone(t, stopped)); got != "" {
		t.Errorf("a cluster that stopped after a removal gives the warnings %q", got)
	}
}

// Two clusters of one service often have the same IDs, and go through the same terms.
func TestANodeOfAClusterWithTheSameIDsIsRefused(t *testing.T) {
	t.Parallel()
	at := func(second int64, all []*raft.Log) []*raft.Log {
		for _, l := range all {
			l.AppendedAt = time.Unix(second, 0)
		}
		return all
	}
	other := logs(1, 15, 1)
	other[11].Data = []byte("of another cluster")
	ours := made(t, "wal", 20, at(1, logs(11, 25, 1)))
	for says, dir := range map[string]string{
		"different logs at index 12": made(t, "boltdb-v2", 0, other),
		"different logs at index 11": made(t, "boltdb-v2", 0, at(2, logs(1, 15, 1))),
	} {
		wantDamage(t, refused(t, raftimport.Config{}, ours, dir), says)
	}
	later := made(t, "boltdb-v2", 0)
	addSnapshot(t, later, voters, logs(1, 5, 2))
	wantDamage(t, refused(t, raftimport.Config{}, made(t, "wal", 20, logs(21, 25, 3)), later), "disagree on index 5")

	// Releases of raft before v1.3 store no time, and damage below a snapshot costs nothing.
	old := made(t, "boltdb-v2", 20, logs(1, 30, 1))
	imported(t, logs(1, 30, 1), sources(ours, old)...)
	edit(t, old+"/raft.db", replacing("\xa5Index\x0c", "\xa5Index\xc1"))
	imported(t, logs(1, 30, 1), sources(ours, old)...)
}

// A service may bootstrap every node, each with the servers in an order of its own, or with itself alone.
func TestNodesThatBootstrappedDifferentlyAreOneCluster(t *testing.T) {
	t.Parallel()
	all := logs(2, 9, 2)
	a := made(t, "boltdb-v2", 0, configuration(1, "a", "b", "c"), all)
	b := made(t, "boltdb-v2", 0, configuration(1, "b", "c", "a"), all)
	if report := imported(t, all, sources(a, b)...); len(report.Warnings) > 0 {
		t.Errorf("the report is %#v", report)
	}
}
