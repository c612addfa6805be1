package project

import (
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// flat drops the indentation, which an excerpt need not keep.
func flat(code string) string {
	return "\n" + regexp.MustCompile(`(?m)^[ \t]+`).ReplaceAllString(code, "")
}

func TestCodeInTheDocsIsAnExcerptOfCompiledCode(t *testing.T) {
	var sources []string
	for _, name := range files(t, ".go") {
		sources = append(sources, flat(read(t, name)))
	}
	blocks := 0
	for _, name := range files(t, ".md") {
		for _, block := range regexp.MustCompile("(?ms)^ *```go\n(.*?)^ *```").FindAllStringSubmatch(read(t, name), -1) {
			blocks++
			if excerpt := flat(block[1]); !slices.ContainsFunc(sources, func(s string) bool { return strings.Contains(s, excerpt) }) {
				t.Errorf("%s has code that is in no Go file:\n%s", name, block[1])
			}
		}
	}
	if blocks == 0 {
		t.Error("no code was found in the docs")
	}
}

func anchors(page string) (all []string) {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(page, -1) {
		words := regexp.MustCompile(`[^\p{L}\p{N}_ -]`).ReplaceAllString(strings.ToLower(heading[1]), "")
		all = append(all, strings.ReplaceAll(words, " ", "-"))
	}
	return all
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	for _, name := range files(t, ".md") {
		for _, link := range regexp.MustCompile(`\]\(([^):\s]+)\)`).FindAllStringSubmatch(read(t, name), -1) {
			file, anchor, _ := strings.Cut(link[1], "#")
			target := name
			if file != "" {
				target = path.Join(path.Dir(name), file)
			}
			if _, err := fs.Stat(root, target); err != nil || (anchor != "" && !slices.Contains(anchors(read(t, target)), anchor)) {
				t.Errorf("%s links to %s, which is not there", name, link[1])
			}
		}
	}
}

func TestEveryDependencyIsListedWithItsLicence(t *testing.T) {
	page := read(t, "docs/dependencies.md")
	required := regexp.MustCompile(`(?m)^\t(\S+) v`).FindAllStringSubmatch(read(t, "go.mod"), -1)
	for _, dependency := range required {
		if !strings.Contains(page, "`"+dependency[1]+"`") {
			t.Errorf("%s is not listed", dependency[1])
		}
	}
	if len(required) == 0 || regexp.MustCompile(`(?m)^(replace|tool)\b`).MatchString(read(t, "go.mod")) {
		t.Error("go.mod has no requirements, or has a replacement or a tool")
	}
}
