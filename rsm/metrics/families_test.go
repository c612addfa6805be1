package metrics

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestTheManualHasJustTheseMetrics(t *testing.T) {
	manual, err := os.ReadFile("../../docs/monitoring.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range families {
		if !strings.Contains(string(manual), "| `heardof_"+f.name+"` |") {
			t.Errorf("the manual's table lacks %s", f.name)
		}
	}
	for _, match := range regexp.MustCompile(`heardof_(\w+)`).FindAllStringSubmatch(string(manual), -1) {
		name := strings.TrimSuffix(match[1], "_bucket")
		if !slices.ContainsFunc(families, func(f family) bool { return f.name == name }) {
			t.Errorf("the manual names %s, which is no metric", match[0])
		}
	}
}

func TestTheManualHasAHostsMetrics(t *testing.T) {
	manual, err := os.ReadFile("../../docs/hosts.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range hostFamilies {
		if !strings.Contains(string(manual), "`heardof_host_"+f.name+"`") {
			t.Errorf("the manual lacks %s", f.name)
		}
	}
}
