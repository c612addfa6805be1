package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/heardof/heardof/kvexample/internal/api"
)

var clusterCommand = command{
	name: "cluster", synopsis: "status | members CHANGE... | remove ID | transfer ID | lead | switch ALGORITHM | snapshot | backup FILE  --endpoint URL [FLAGS]",
	minArgs: 1, maxArgs: math.MaxInt,
	summary: "Show or change a running cluster, or back it up.",
	details: `
  status            one node's view of the cluster, which needs no quorum
  members CHANGE... add, remove and give roles to several members, all at once or not at all
  remove ID         take a member out, alive or dead; if it runs, it exits
  transfer ID       make a voter the coordinator
  lead              print the coordinator's term, for the --term of writes
  switch ALGORITHM  change the algorithm while serving: lastvoting, twothirds, ute, ute:alpha=1, ...
  snapshot          have the node that answers take a snapshot and drop its log
  backup FILE       save all keys as of one moment; FILE appears only once it is verified and synced

A CHANGE is ID=ROLE, where ROLE is voter, nonvoter, witness or removed. To add a node, start it
with kvexample serve --standby, and give its peer address too:

  kvexample cluster members d=voter@10.0.0.4:7001 a=removed

A node can also add itself, with kvexample serve --join.

In a sharded cluster each operation acts on all shards, and is atomic in each. If it fails in some,
the error names them: repeat it.`,
	define: defineCluster,
}

// operation is a word that follows "cluster".
type operation struct {
	argument string // its name, if one is needed
	timeout  time.Duration
	run      func(c *clusterRun, ctx context.Context, argument string) error
}

var operations = map[string]operation{
	"status":   {"", keyTimeout, (*clusterRun).status},
	"members":  {"CHANGE", 10 * time.Minute, (*clusterRun).changeMembers},
	"lead":     {"", keyTimeout, (*clusterRun).lead},
	"remove":   {"ID", 30 * time.Second, (*clusterRun).remove},
	"transfer": {"ID", 30 * time.Second, (*clusterRun).transfer},
	"switch":   {"ALGORITHM", 30 * time.Second, (*clusterRun).switchAlgorithm},
	"snapshot": {"", 10 * time.Minute, (*clusterRun).snapshot},
	"backup":   {"FILE", 10 * time.Minute, (*clusterRun).backup},
}

type clusterRun struct {
	remote
	force   bool
	changes []api.MemberChange
}

func defineCluster(flags *flag.FlagSet) func([]string) error {
	c := new(clusterRun)
	c.define(flags, "10s for status and lead, 10m for members, snapshot and backup, else 30s")
	flags.BoolVar(&c.force, "force", false, "let backup replace a file that exists")
	return func(args []string) (err error) {
		op, known := operations[args[0]]
		argument := strings.Join(args[1:], "")
		switch {
		case !known:
			return usagef("%q is not an operation", args[0])
		case op.argument == "" && len(args) > 1:
			return usagef("unexpected argument %q", args[1])
		case args[0] != "members" && len(args) > 2:
			return usagef("unexpected argument %q", args[2])
		case op.argument != "" && argument == "":
			return usagef("%s needs its %s", args[0], op.argument)
		case c.force && args[0] != "backup":
			return usagef("--force is only for backup")
		case args[0] == "members":
			if c.changes, err = parseChanges(args[1:]); err != nil {
				return err
			}
		}
		if err := c.connect(op.timeout); err != nil {
			return err
		}
		ctx, stop := interruptible()
		defer stop()
		return op.run(c, ctx, argument)
	}
}

func (c *clusterRun) status(ctx context.Context, _ string) error {
	st, err := c.Status(ctx)
	return c.report(st, err, describeStatus(st))
}

func (c *clusterRun) remove(ctx context.Context, id string) error {
	st, err := c.Remove(ctx, id)
	return c.report(st, err, fmt.Sprintf("Removed %s.\n", id))
}

func (c *clusterRun) transfer(ctx context.Context, id string) error {
	st, err := c.Transfer(ctx, id)
	return c.report(st, err, fmt.Sprintf("Node %s coordinates now.\n", id))
}

func (c *clusterRun) lead(ctx context.Context, _ string) error {
	lead, err := c.Lead(ctx)
	if err != nil {
		return err
	}
	return c.print(fmt.Sprintln(lead.Term), lead)
}

func (c *clusterRun) switchAlgorithm(ctx context.Context, algorithm string) error {
	st, err := c.Switch(ctx, algorithm)
	return c.report(st, err, fmt.Sprintf("The cluster runs %s now. %s\n", st.Algorithm, describeSpare(st.Spare)))
}

func (c *clusterRun) snapshot(ctx context.Context, _ string) error {
	st, err := c.Snapshot(ctx)
	return c.report(st, err, fmt.Sprintf("Node %s has taken a snapshot.\n", st.ID))
}

func (c *clusterRun) report(st api.Status, err error, text string) error {
	if err != nil {
		return err
	}
	return c.print(text, st)
}

func (c *clusterRun) backup(ctx context.Context, name string) error {
	saved, err := saveBackup(ctx, name, c.force, &c.output, func(w io.Writer) error { return c.Backup(ctx, w) })
	if err != nil {
		return err
	}
	return c.print(fmt.Sprintf("Saved %v.\n", saved), saved)
}

func describeStatus(st api.Status) string {
	var b strings.Builder
	if st.Cluster == "" {
		fmt.Fprintf(&b, "Node %s belongs to no cluster yet.\n", st.ID)
	} else {
		fmt.Fprintf(&b, "Cluster %s runs %s, as node %s sees it.\nCoordinator%s: %s. %s\n",
			st.Cluster, st.Algorithm, st.ID, map[bool]string{true: " of shard 0"}[st.Shards != nil], cmp.Or(st.Coordinator, "none"), describeSpare(st.Spare))
	}
	if st.Shards != nil {
		fmt.Fprintln(&b, st.Shards)
	}
	if len(st.Awaited) > 0 {
		fmt.Fprintf(&b, "It awaits the founders %s.\n", strings.Join(st.Awaited, ", "))
	}
	if t := st.Fetching; t != nil {
		fmt.Fprintf(&b, "It is fetching a snapshot from %s: %s.\n", t.From, progress(t.Received, t.Size))
	}
	if st.Indispensable != "" {
		fmt.Fprintf(&b, "It cannot lose %s: a witness has dropped writes that no other full voter has.\n", st.Indispensable)
	}
	for _, trouble := range []string{st.Problem, st.Divergence, st.Stopped} {
		if trouble != "" {
			fmt.Fprintf(&b, "Problem: %s\n", trouble)
		}
	}
	if len(st.Members) == 0 {
		return b.String()
	}
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "\nID\tADDRESS\tROLE\tREACHABLE\tAPPLIED\tHTTP\n")
	for _, m := range st.Members {
		applied, web := strconv.FormatUint(m.Applied, 10), cmp.Or(m.Meta[api.MetaHTTP], "-")
		if m.IsWitness() {
			applied = "-"
		}
		if strings.ContainsFunc(web, unicode.IsControl) { // it is the member's own word
			web = strconv.Quote(web)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", m.ID, m.Addr, role(m, st.Coordinator), map[bool]string{true: "yes", false: "no"}[m.Reachable], applied, web)
	}
	_ = table.Flush() // a Builder does not fail
	return b.String()
}

func describeSpare(spare int) string {
	switch {
	case spare < 0:
		return "There is no quorum."
	case spare == 0:
		return "It survives no further failure."
	default:
		return fmt.Sprintf("It survives the failure of %d more of its voters.", spare)
	}
}

func role(m api.Member, coordinator string) string {
	switch {
	case m.ID == coordinator:
		return "coordinator"
	case m.IsWitness():
		return "witness"
	case m.Voter:
		return "voter"
	case m.Joining:
		return "joining"
	default:
		return "non-voter"
	}
}
