package raftimport

import (
	"fmt"
	"slices"
	"strings"

	"github.com/hashicorp/raft"
)

// Report says what was imported. Its String explains that to a person.
type Report struct {
	// Chosen is the position in Config.Sources of the node that was imported.
	Chosen int
	// Index and Term are those of its last log. New commands go on from Index+1.
	Index, Term uint64
	// Servers are the members of the raft cluster. They do not bind the new one.
	Servers []raft.Server
	// Warnings say why acknowledged writes may be missing.
	Warnings []string

	text string
}

// String implements fmt.Stringer.
func (r Report) String() string { return r.text }

func (j *job) report(best *node) Report {
	r := Report{Chosen: slices.Index(j.nodes, best), Index: best.index, Term: best.term, Servers: best.servers}
	var text strings.Builder
	for _, n := range j.nodes {
		snapshot := "no snapshot"
		if n.Snapshot.Index > 0 {
			snapshot = fmt.Sprintf("a snapshot at index %d", n.Snapshot.Index)
		}
		fmt.Fprintf(&text, "%s ends at index %d of term %d, with %s and %d commands to replay.\n", n.LogPath, n.index, n.term, snapshot, n.commands)
		if doubt := n.Doubt(); doubt != "" {
			r.Warnings = append(r.Warnings, doubt)
		}
	}
	if len(j.nodes) > 1 {
		fmt.Fprintf(&text, "Chose %s: no other log ends in a later term, or later in the same term.\n", best.name())
	}
	if doubt := j.tooFew(best); doubt != "" {
		r.Warnings = append(r.Warnings, doubt)
	}
	if len(r.Warnings) == 0 {
		text.WriteString("A majority of the voters was given, so this log holds every acknowledged write.\n")
	}
	if best.commands > 0 {
		text.WriteString("Its last commands may not have been committed. They are kept, as if raft had elected this node.\n")
	}
	fmt.Fprintf(&text, "New commands go on from index %d.\n", best.index+1)
	for _, w := range r.Warnings {
		fmt.Fprintf(&text, "WARNING: %s.\n", w)
	}
	r.text = text.String()
	return r
}

// tooFew warns unless the sources include a majority of the voters. A node's files do
// not hold its ID, so any of the sources may be a non-voter.
func (j *job) tooFew(best *node) string {
	voters := 0
	for _, s := range best.servers {
		if s.Suffrage == raft.Voter {
			voters++
		}
	}
	const risk = "A follower's log may lack the last acknowledged writes, and a deposed leader's may hold some that were overruled. " +
		"Give the other nodes too, unless the chosen one was the last leader"
	outsiders, why := j.outsiders(best)
	switch needed := voters/2 + 1 + len(best.servers) - voters + outsiders; {
	case voters == 0:
		return "the cluster's voters are not recorded. " + risk
	case len(j.nodes) < needed:
		return fmt.Sprintf("%d nodes were given for a cluster of %d, and it takes %d to be sure of a majority of its voters. %s%s",
			len(j.nodes), len(best.servers), needed, why, risk)
	}
	return ""
}

// outsiders returns how many of the sources may say nothing of what the cluster has committed,
// as they are empty or of nodes that it has removed, and a sentence on each.
func (j *job) outsiders(best *node) (count int, why string) {
	removed, suspects := map[raft.ServerID]bool{}, 0
	for _, n := range j.nodes {
		if n.index == 0 {
			count, why = count+1, why+n.name()+" is empty. "
			continue
		}
		// A removed node's log stops before its removal, at it, or a little after it.
		last, _ := n.mark(n.index)
		stopped, suspect := n.index != best.index || n.term != best.term || last.kind == raft.LogConfiguration, false
		for _, s := range n.listed {
			if stopped && !best.has(s.ID) {
				removed[s.ID], suspect = true, true
			}
		}
		if suspect {
			suspects, why = suspects+1, why+n.name()+" may be a node that was removed. "
		}
	}
	return count + min(suspects, len(removed)), why
}
