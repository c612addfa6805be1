// Command planted shows that the project's checks can fail. It plants one bug at
// a time, through a build overlay that leaves the source untouched, and requires
// the simulator, the test of whole nodes, the model checker or the explorer to
// catch it.
//
// Run it from the module's root. Arguments pick bugs by name, and -by picks one
// kind of detector.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

func main() {
	by := flag.String("by", "", "run only this detector: simulator, nodes, checker or explorer")
	flag.Parse()
	names := flag.Args()
	caught, missed := 0, 0
	for _, b := range bugs {
		if len(names) > 0 && !slices.Contains(names, b.name) {
			continue
		}
		for _, d := range b.detectors() {
			if *by != "" && *by != d.name {
				continue
			}
			verdict, err := b.try(d)
			if err != nil {
				missed++
				fmt.Printf("%-24s MISSED by the %s: %v\n", b.name, d.name, err)
				continue
			}
			caught++
			fmt.Printf("%-24s %-9s %.130s\n", b.name, d.name, verdict)
		}
	}
	fmt.Printf("%d caught, %d missed\n", caught, missed)
	if missed > 0 || caught == 0 {
		os.Exit(1)
	}
}

// bug replaces one piece of one file.
type bug struct {
	name, file string
	old, new   string
	caughtBy   []detector
}

// detector is a go command, and the line by which it reports a broken property.
type detector struct {
	name    string
	command []string
	verdict *regexp.Regexp
}

// simulator runs seeds on one of its test clusters until one breaks a property.
func simulator(cluster, properties string) detector { return seeds("TestSeeds", cluster, properties) }

// witnessed is simulator for the clusters that have witnesses.
func witnessed(cluster, properties string) detector {
	return seeds("TestWitnessSeeds", cluster, properties)
}

func seeds(test, cluster, properties string) detector {
	return detector{
		"simulator", []string{"test", "./internal/sim", "-count=1", "-run", "^" + test + "$/^" + cluster + "$", "-seeds", "3000"},
		regexp.MustCompile(`seed \d+, at \S+ (` + properties + `): .*`),
	}
}

// wholeNodes runs seeds of whole nodes. They do not fix the order of goroutines,
// so which seed shows a bug can vary.
func wholeNodes(properties string) detector { return whole("TestSeeds", "400", properties) }

// wholeHosts is wholeNodes for hosts with several groups.
func wholeHosts(properties string) detector { return whole("TestHostSeeds", "40", properties) }

func whole(test, seeds, properties string) detector {
	return detector{
		"nodes", []string{"test", "./internal/wholenode", "-count=1", "-run", "^" + test + "$", "-seeds", seeds, "-traces", "0"},
		regexp.MustCompile(`seed \d+: (` + properties + `), .*`),
	}
}

func checker(algorithm, n string) detector {
	return detector{
		"checker", []string{"run", "./cmd/hocheck", "--algorithm", algorithm, "--n", n},
		regexp.MustCompile(`(?i).*\b(agreement|irrevocability)\b.* (fails|broken|violated).*|(?i).*(breaks|violates) (agreement|irrevocability).*`),
	}
}

// explorer searches the small bound that its tests do. It has no seeds.
func explorer(property string) detector {
	return detector{
		"explorer", []string{"test", "./internal/explore", "-count=1", "-failfast", "-run", "^TestSmallBound$"},
		regexp.MustCompile(`case \S+, deviations \d+, breaks (` + property + `): .*`),
	}
}

// explored names the bugs that the explorer must catch too, and the property that each breaks.
var explored = map[string]string{
	"forgotten-promise":         "promise",
	"reused-phase":              "one voice",
	"promise-hides-votes":       "locking",
	"send-before-sync":          "durability",
	"lost-deduplication":        "exactly-once",
	"change-takes-effect-early": "configuration",
}

func (b bug) detectors() []detector {
	if property, ok := explored[b.name]; ok {
		return append([]detector{explorer(property)}, b.caughtBy...)
	}
	return b.caughtBy
}

func (b bug) plant() ([]byte, error) {
	source, err := os.ReadFile(b.file)
	if err != nil {
		return nil, err
	}
	if n := strings.Count(string(source), b.old); n != 1 {
		return nil, fmt.Errorf("%s holds %q %d times, not once", b.file, b.old, n)
	}
	return []byte(strings.Replace(string(source), b.old, b.new, 1)), nil
}

// try returns the line with which d reports the bug.
func (b bug) try(d detector) (verdict string, err error) {
	planted, err := b.plant()
	if err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp("", "planted")
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	source, overlay := filepath.Join(dir, "planted.go"), filepath.Join(dir, "overlay.json")
	replace, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{b.file: source}})
	if err := errors.Join(err, os.WriteFile(source, planted, 0o600), os.WriteFile(overlay, replace, 0o600)); err != nil {
		return "", err
	}
	return d.run(overlay)
}

// maxOtherFailures bounds the seeds that may show a bug by another property than the wanted one.
const maxOtherFailures = 30

var failedSeed = regexp.MustCompile(`replay: go test ./internal/sim .* -from (\d+)`)

// run returns the line with the detector's verdict. A build that fails, or a failure for
// another reason, catches nothing. The simulator then goes on from the next seed, since one
// bug can break several properties, and which comes first changes with the simulator.
func (d detector) run(overlay string) (verdict string, err error) {
	command := slices.Insert(slices.Clone(d.command), 1, "-overlay", overlay)
	for others, from := 0, []string(nil); ; others++ {
		output, err := exec.Command("go", slices.Concat(command, from)...).CombinedOutput()
		if err == nil {
			return "", errors.New("it passed")
		}
		if line := d.verdict.Find(output); line != nil {
			return string(line), nil
		}
		failed := failedSeed.FindSubmatch(output)
		if failed == nil || others == maxOtherFailures {
			return "", fmt.Errorf("it failed in another way:\n%.2000s", output)
		}
		seed, _ := strconv.Atoi(string(failed[1])) // it matched digits
		from = []string{"-from", strconv.Itoa(seed + 1)}
	}
}
