package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/bench/internal/load"
	"github.com/heardof/heardof/bench/internal/results"
	"github.com/heardof/heardof/rounds"
)

type options struct {
	suites, systems     []string
	cell                results.Spec // without a suite, the load for each system
	runs                int
	duration, elections time.Duration
	dir, out, from      string
	against             string
	markdown            bool
	profiles            load.Profiles
}

func (o options) profiled() bool { return o.profiles != load.Profiles{} }

var (
	limits = []string{results.BareBolt, results.BareLog}
	peers  = []string{results.Etcd, results.RaftWAL, results.RaftBolt}
	others = slices.Concat(limits, peers, []string{results.KV})
)

// cases are the measurements of many groups, other than their throughput.
var cases = map[string]results.Kind{
	"idle": results.Idle, "form": results.Form, "restart": results.Restart, "kill": results.Kill, "neighbour": results.Neighbour,
}

var caseNames = strings.Join(slices.Sorted(maps.Keys(cases)), ", ")

func parse(args []string, help io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	suites := flags.String("suite", "", "all, or some of "+strings.Join(suiteNames(), ","))
	systems := flags.String("systems", "", "algorithm names, and "+strings.Join(others, ",")+"; with -suite, leaves out the rest")
	flags.IntVar(&o.cell.Clients, "clients", 256, "closed-loop clients; with -rate, the most commands in flight (then 4096)")
	flags.IntVar(&o.cell.Size, "size", 128, "bytes in a command")
	flags.IntVar(&o.cell.Nodes, "nodes", 0, "replicas (default the fewest that survive a crash)")
	flags.IntVar(&o.cell.Reads, "reads", 0, "`percent` of operations that are linearizable reads")
	flags.BoolVar(&o.cell.AtFollowers, "followers", false, "put the clients at the followers")
	flags.DurationVar(&o.cell.RTT, "rtt", 0, "round trip between nodes, through proxies")
	flags.IntVar(&o.cell.Rate, "rate", 0, "offer this many operations a second, in an open loop")
	flags.IntVar(&o.cell.Window, "window", 0, "have each client (then 4) keep this many commands in flight, as with Submit")
	flags.BoolVar(&o.cell.Secure, "secure", false, "use mutual TLS between nodes, and a deadline on every call")
	flags.IntVar(&o.cell.Keys, "keys", 0, "put values of -size at random among this many keys, in place of an FSM that counts")
	flags.IntVar(&o.cell.Groups, "groups", 0, "run this many groups on hosts, and spread the clients (then 1024) over them")
	flags.Func("case", "with -groups, measure one of "+caseNames+" in place of throughput", func(name string) error {
		if o.cell.Kind = cases[strings.ToLower(name)]; o.cell.Kind == "" {
			return errors.New("choose from " + caseNames)
		}
		return nil
	})
	flags.StringVar(&o.against, "against", "", "give ratios to this `system` where it had the same load (default "+results.Etcd+")")
	flags.IntVar(&o.runs, "runs", 0, "runs of each cell (default 3; 5 with -suite; 1 with a profile)")
	flags.DurationVar(&o.duration, "duration", 0, "measured time of a run (default 1.5s; 3s with -suite, whose lengths scale with it)")
	flags.DurationVar(&o.elections, "elections", 10*time.Minute, "length of the elections suite; 0 leaves it out")
	flags.StringVar(&o.dir, "dir", os.TempDir(), "where to keep the nodes' data; it must be on a real disk")
	flags.StringVar(&o.out, "out", "", "`directory` for results.json, results.md and the plots")
	flags.StringVar(&o.from, "from", "", "measure nothing, and report on this results.json `file`")
	flags.BoolVar(&o.markdown, "markdown", false, "print the tables as Markdown")
	flags.StringVar(&o.profiles.CPU, "cpuprofile", "", "write one cell's CPU profile to this `file`")
	flags.StringVar(&o.profiles.Memory, "memprofile", "", "write one cell's allocation profile to this `file`")
	flags.StringVar(&o.profiles.Trace, "trace", "", "write one cell's execution trace to this `file`")
	if err := flags.Parse(args); err != nil {
		if errors.Is(err, flag.ErrHelp) {
			flags.SetOutput(help)
			flags.PrintDefaults()
		}
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	o.suites, o.systems, o.against = split(*suites), split(*systems), strings.ToLower(o.against)
	var given []string
	flags.Visit(func(f *flag.Flag) { given = append(given, f.Name) })
	if err := o.check(given); err != nil {
		return o, err
	}
	o.fillIn(given)
	return o, checkGroups(o.cell)
}

func checkGroups(s results.Spec) error {
	switch plain := (results.Spec{Kind: s.Kind, Nodes: s.Nodes, Groups: s.Groups, Clients: s.Clients, Size: s.Size}); {
	case s.Groups < 0:
		return errors.New("-groups must not be negative")
	case s.Groups == 0 && s.Kind != "":
		return errors.New("this -case needs -groups")
	case s.Groups > 0 && s != plain:
		return errors.New("-groups takes no flags for the load but -nodes, -clients and -size")
	case s.Kind == results.Kill && s.Nodes > 0 && s.Nodes < 3:
		return errors.New("-case kill needs at least three hosts")
	case s.Kind == results.Neighbour && s.Groups <= cmp.Or(s.Nodes, 3):
		return errors.New("-case neighbour needs more groups than hosts, so that two share a coordinator")
	case s.Kind != results.Neighbour && s.Clients > 0 && s.Clients < s.Groups:
		return fmt.Errorf("%d groups need a client for each, but -clients is %d", s.Groups, s.Clients)
	}
	return nil
}

// split takes commas or spaces, and keeps the parameters of "ute:alpha=1,t=5" together.
func split(list string) (items []string) {
	for _, item := range strings.FieldsFunc(strings.ToLower(list), func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		if len(items) > 0 && strings.Contains(item, "=") && !strings.Contains(item, ":") {
			items[len(items)-1] += "," + item
		} else {
			items = append(items, item)
		}
	}
	return items
}

func (o *options) check(given []string) error {
	for _, name := range given {
		switch {
		case o.from != "" && !slices.Contains([]string{"from", "out", "markdown", "against"}, name):
			return fmt.Errorf("-from measures nothing, so it takes no -%s", name)
		case len(o.suites) > 0 && slices.Contains([]string{"clients", "size", "nodes", "reads", "followers", "rtt", "rate", "window", "secure", "keys", "groups", "case"}, name):
			return fmt.Errorf("a suite sets its own load, so it takes no -%s", name)
		case name == "runs" && o.runs < 1, name == "duration" && o.duration <= 0:
			return fmt.Errorf("-%s must be above 0", name)
		}
	}
	for _, system := range o.systems {
		if _, err := algorithms.Parse(system); err != nil && !slices.Contains(others, system) {
			return fmt.Errorf("-systems: %w; or one of %s", err, strings.Join(others, ", "))
		}
	}
	if _, err := algorithms.Parse(o.against); err != nil && o.against != "" && !slices.Contains(others, o.against) {
		return fmt.Errorf("-against: %w; or one of %s", err, strings.Join(others, ", "))
	}
	switch c := o.cell; {
	case c.Clients < 1 || c.Size < 1:
		return errors.New("-clients and -size must be above 0")
	case c.Nodes < 0 || c.RTT < 0 || c.Rate < 0 || c.Window < 0 || c.Keys < 0 || o.elections < 0:
		return errors.New("-nodes, -rtt, -rate, -window, -keys and -elections must not be negative")
	case c.Window > 0 && (c.Rate > 0 || c.Reads > 0 || c.Secure):
		return errors.New("-window takes none of -rate, -reads and -secure")
	case c.Reads < 0 || c.Reads > 100:
		return errors.New("-reads must be from 0 to 100")
	case c.AtFollowers && c.Nodes == 1:
		return errors.New("-followers needs more than one node")
	}
	return nil
}

func (o *options) fillIn(given []string) {
	if o.profiled() {
		o.runs = cmp.Or(o.runs, 1)
	}
	if len(o.suites) > 0 {
		o.runs, o.duration = cmp.Or(o.runs, 5), cmp.Or(o.duration, 3*time.Second)
		return
	}
	o.runs, o.duration = cmp.Or(o.runs, 3), cmp.Or(o.duration, 1500*time.Millisecond)
	if o.cell.Rate > 0 && !slices.Contains(given, "clients") {
		o.cell.Clients = inFlight
	}
	if o.cell.Window > 0 && !slices.Contains(given, "clients") {
		o.cell.Clients = submitters
	}
	if o.cell.Groups > 0 || o.cell.Kind != "" {
		o.fillInGroups(given)
	}
	if len(o.systems) == 0 {
		o.systems = []string{results.LastVoting, "twothirds", "ute"}
		if _, err := complete(o.cell, results.BareBolt); err == nil {
			o.systems = append(o.systems, limits...)
		}
	}
}

// fillInGroups takes what the flags leave open from the suite's cell of the same case.
func (o *options) fillInGroups(given []string) {
	c, usual := &o.cell, onHosts(o.cell.Kind, o.cell.Groups)
	if c.Kind == results.Neighbour {
		c.Groups = cmp.Or(c.Groups, max(c.Nodes, 3)+1)
	}
	if usual.Clients == 0 || !slices.Contains(given, "clients") {
		c.Clients = usual.Clients
	}
	if usual.Size == 0 || !slices.Contains(given, "size") {
		c.Size = usual.Size
	}
	if c.Kind == results.Idle && !slices.Contains(given, "duration") {
		o.duration = 12 * time.Second
	}
	if len(o.systems) == 0 {
		o.systems = []string{results.LastVoting}
	}
}

// complete returns the cell for one system, if the system can take that load.
func complete(s results.Spec, system string) (results.Spec, error) {
	s.System = system
	switch limit := slices.Contains(limits, system); {
	case !slices.Contains(others, system):
		a, err := algorithms.Parse(system)
		if err == nil && s.Nodes == 0 {
			s.Nodes, err = smallestSize(a)
		}
		return s, err
	case s.AtFollowers:
		return s, errors.New("it cannot be measured with -followers")
	case s.Keys > 0 || s.Groups > 0:
		return s, errors.New("it cannot be measured with -keys or -groups")
	case (s.RTT > 0 || s.Window > 0 || s.Secure) && (limit || system == results.KV):
		return s, errors.New("it cannot be measured with -rtt, -window or -secure")
	case s.Reads > 0 && limit:
		return s, errors.New("it has no reads")
	}
	s.Nodes = cmp.Or(s.Nodes, 3)
	return s, nil
}

// smallestSize returns how many members the algorithm needs to survive a crash.
func smallestSize(a rounds.Algorithm) (int, error) {
	for n := 1; n <= rounds.MaxProcesses; n++ {
		if m, err := a.For(n); err == nil && m.Traits().Crashes > 0 {
			return n, nil
		}
	}
	return 0, errors.New("it survives a crash at no size")
}
