package project

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"
	"testing"
)

// tiers are the log's parts as docs/architecture.md draws them, lowest first. A part may
// import any of a lower tier, and those that come before it in its own group.
var tiers = [][][]string{
	{{"members", "route", "lane", "timing", "standing", "wire", "audit", "ledger"}},
	{{"effect", "gate", "peers"}},
	{
		{"proposals"}, {"election"}, {"slots"}, {"reads"}, {"terms"}, {"sleep"},
		{"snapshots", "catchup", "witness"},
		{"identity"}, {"forming"}, {"rivals"}, {"roster"}, {"joining"}, {"removal"}, {"release"},
		{"requests"}, {"readiness"},
	},
}

// below returns the parts that a part may import.
func below(part string) (allowed []string, known bool) {
	for _, tier := range tiers {
		for _, group := range tier {
			if i := slices.Index(group, part); i >= 0 {
				return append(allowed, group[:i]...), true
			}
		}
		allowed = append(allowed, slices.Concat(tier...)...)
	}
	return nil, false
}

func TestTheLogsPartsImportOnlyWhatIsBelowThem(t *testing.T) {
	const parts = "log/internal/"
	page, seen := read(t, "docs/architecture.md"), 0
	for pkg, files := range packages(t, token.NewFileSet()) {
		part, is := strings.CutPrefix(pkg, parts)
		if !is || part == "parttest" { // which only tests import
			continue
		}
		seen++
		allowed, known := below(part)
		if !known || !strings.Contains(page, "`"+part+"`") {
			t.Errorf("%s needs a place in tiers and in docs/architecture.md", pkg)
		}
		for _, path := range importsOf(files) {
			if ours, _ := strings.CutPrefix(path, module); path != "log" && within(ours, "log") && !slices.Contains(allowed, strings.TrimPrefix(ours, parts)) {
				t.Errorf("%s imports %s", pkg, ours)
			}
		}
	}
	if seen == 0 {
		t.Error("no part was found")
	}
}

// New rules belong in a part, where the compiler limits what they can touch.
func TestReplicaStaysSmall(t *testing.T) {
	const limit = 80
	methods := 0
	for _, file := range packages(t, token.NewFileSet())["log"] {
		for _, decl := range file.Decls {
			f, ok := decl.(*ast.FuncDecl)
			if !ok {
				continue
			}
			if f.Recv != nil && types.ExprString(f.Recv.List[0].Type) == "*Replica" {
				methods++
			} else if strings.Contains(typesOf(f.Type.Params), "Replica") {
				t.Errorf("%s takes a Replica, and so is a method in all but name", f.Name)
			}
		}
	}
	if methods == 0 || methods > limit {
		t.Errorf("Replica has %d methods, and the limit is %d", methods, limit)
	}
}
