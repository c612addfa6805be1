package project

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A reader pastes these pages' code, so an excerpt will not do. The examples' own tests compile and run it.
func TestTheReadmeAndTheTutorialHaveWholePrograms(t *testing.T) {
	for page, dir := range map[string]string{"README.md": "examples/hello", "docs/tutorial.md": "examples/tutorial"} {
		var blocks, sources []string
		for _, block := range regexp.MustCompile("(?ms)^```go\n(.*?)^```").FindAllStringSubmatch(read(t, page), -1) {
			blocks = append(blocks, block[1])
		}
		for _, name := range files(t, ".go") {
			if within(name, dir) && !strings.HasSuffix(name, "/main_test.go") {
				sources = append(sources, read(t, name))
			}
		}
		slices.Sort(blocks)
		if slices.Sort(sources); len(blocks) == 0 || !slices.Equal(blocks, sources) {
			t.Errorf("the code in %s is not the files of %s", page, dir)
		}
	}
}

func TestTheReadmesTablesListEveryPage(t *testing.T) {
	_, tables, _ := strings.Cut(read(t, "README.md"), "\n## Documentation\n")
	for _, name := range files(t, ".md") {
		if within(name, "docs") && !strings.Contains(tables, "]("+name+")") {
			t.Errorf("%s is not listed", name)
		}
	}
}

func TestTheLogLinesInTheManualAreInTheCode(t *testing.T) {
	var code strings.Builder
	for _, name := range files(t, ".go") {
		if within(name, "rsm", "transport") && !strings.HasSuffix(name, "_test.go") {
			code.WriteString(read(t, name))
		}
	}
	_, section, _ := strings.Cut(read(t, "docs/monitoring.md"), "\n## Logs\n")
	section, _, _ = strings.Cut(section, "\n## ")
	rows := regexp.MustCompile("(?m)^\\| (`.*?) \\|").FindAllStringSubmatch(section, -1)
	for _, row := range rows {
		for _, line := range regexp.MustCompile("`(.*?)`").FindAllStringSubmatch(row[1], -1) {
			// An ellipsis stands for the words that the manual leaves out.
			literal := regexp.MustCompile(`"` + regexp.MustCompile(` ?… ?`).ReplaceAllString(regexp.QuoteMeta(line[1]), `[^"\n]*`) + `"`)
			if !strings.HasPrefix(line[1], "Status.") && !literal.MatchString(code.String()) {
				t.Errorf("nothing logs %q", line[1])
			}
		}
	}
	if len(rows) == 0 {
		t.Error("the manual has no log lines")
	}
}
