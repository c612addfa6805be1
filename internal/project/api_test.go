package project

import (
	"cmp"
	"flag"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add the new lines to api.txt")

// A released line of api.txt is a promise: lines may be added, and never changed
// or taken away. Adding a method to an interface changes its line.
func TestTheExportedAPIIsAsListed(t *testing.T) {
	var lines []string
	all := packages(t, token.NewFileSet())
	for pkg, files := range all {
		if tree, _, _ := strings.Cut(pkg, "/"); (mayImport[tree] == nil && tree != "raftcompat") || strings.Contains(pkg, "internal") {
			continue
		}
		for _, line := range followAliases(describePackage(files), pkg, all) {
			lines = append(lines, pkg+": "+line)
		}
	}
	slices.Sort(lines)
	lines = slices.Compact(lines)
	listed := strings.Split(strings.TrimSpace(read(t, "internal/project/api.txt")), "\n")
	if *update {
		listed = slices.Compact(slices.Sorted(slices.Values(append(listed, lines...))))
		if err := os.WriteFile("api.txt", []byte(strings.Join(listed, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for _, line := range listed {
		if !slices.Contains(lines, line) {
			t.Errorf("gone or changed, which breaks users: %s", line)
		}
	}
	for _, line := range lines {
		if !slices.Contains(listed, line) {
			t.Errorf("new; if it is meant to stay for good, run this test with -update: %s", line)
		}
	}
}

func describePackage(files []*ast.File) (lines []string) {
	for _, file := range files {
		for _, decl := range file.Decls {
			lines = append(lines, describe(decl)...)
		}
	}
	return slices.DeleteFunc(lines, func(line string) bool {
		_, embedded, ok := strings.Cut(line, " embeds ")
		return ok && hidden(strings.TrimPrefix(embedded, "*"), files)
	})
}

// hidden reports whether a type is the package's own, and gives a struct that embeds it nothing exported.
func hidden(name string, files []*ast.File) bool {
	shows := token.IsExported(name) || strings.Contains(name, ".")
	for _, file := range files {
		for node := range ast.Preorder(file) {
			switch node := node.(type) {
			case *ast.FuncDecl:
				shows = shows || (node.Recv != nil && node.Name.IsExported() && strings.TrimPrefix(types.ExprString(node.Recv.List[0].Type), "*") == name)
			case *ast.TypeSpec:
				structure, ok := node.Type.(*ast.StructType)
				shows = shows || (node.Name.Name == name && (!ok || slices.ContainsFunc(structure.Fields.List, func(f *ast.Field) bool {
					return len(f.Names) == 0 || slices.ContainsFunc(f.Names, (*ast.Ident).IsExported)
				})))
			}
		}
	}
	return !shows
}

// followAliases takes the lines of pkg. A type or constant that only repeats one of an
// internal package of pkg's gives way to the lines of that one, with its fields and methods.
// So a declaration can move without a change to the listing, and stays just as frozen.
func followAliases(lines []string, pkg string, all map[string][]*ast.File) (followed []string) {
	alias := regexp.MustCompile(`^(?:type|const) (\w+) = (\w+)\.(\w+)$`)
	aliased := map[string]string{}
	for _, line := range lines {
		m := alias.FindStringSubmatch(line)
		if m == nil || all[pkg+"/internal/"+m[2]] == nil {
			followed = append(followed, line)
			continue
		}
		aliased[m[2]+"."+m[3]] = m[1]
		about := regexp.MustCompile(`^(type|const|func \(\*?) ?` + m[3] + `\b`)
		for _, line := range describePackage(all[pkg+"/internal/"+m[2]]) {
			if about.MatchString(line) {
				followed = append(followed, strings.Replace(line, m[3], m[1], 1))
			}
		}
	}
	qualified := regexp.MustCompile(`\w+\.\w+`)
	for i, line := range followed {
		followed[i] = qualified.ReplaceAllStringFunc(line, func(name string) string { return cmp.Or(aliased[name], name) })
	}
	return followed
}

func describe(decl ast.Decl) (lines []string) {
	if f, ok := decl.(*ast.FuncDecl); ok {
		receiver := ""
		if f.Recv != nil {
			receiver = types.ExprString(f.Recv.List[0].Type)
		}
		if !f.Name.IsExported() || (receiver != "" && !token.IsExported(strings.TrimPrefix(receiver, "*"))) {
			return nil
		}
		if receiver != "" {
			receiver = "(" + receiver + ") "
		}
		return []string{"func " + receiver + f.Name.Name + typeParameters(f.Type.TypeParams) + signature(f.Type)}
	}
	group := decl.(*ast.GenDecl)
	for position, spec := range group.Specs {
		switch spec := spec.(type) {
		case *ast.TypeSpec:
			lines = append(lines, describeType(spec)...)
		case *ast.ValueSpec:
			for i, name := range spec.Names {
				line := group.Tok.String() + " " + name.Name
				if group.Tok == token.CONST && i < len(spec.Values) {
					line += " = " + types.ExprString(spec.Values[i])
				} else if group.Tok == token.CONST {
					line += fmt.Sprintf(" at iota %d", position)
				}
				if name.IsExported() {
					lines = append(lines, line)
				}
			}
		}
	}
	return lines
}

func describeType(spec *ast.TypeSpec) []string {
	if !spec.Name.IsExported() {
		return nil
	}
	name := "type " + spec.Name.Name + typeParameters(spec.TypeParams)
	if spec.Assign.IsValid() {
		name += " ="
	}
	structure, ok := spec.Type.(*ast.StructType)
	if !ok {
		return []string{name + " " + types.ExprString(spec.Type)}
	}
	lines := []string{name + " struct"}
	for _, field := range structure.Fields.List {
		if len(field.Names) == 0 {
			lines = append(lines, name+" embeds "+types.ExprString(field.Type))
		}
		for _, n := range field.Names {
			if n.IsExported() {
				lines = append(lines, name+" field "+n.Name+" "+types.ExprString(field.Type))
			}
		}
	}
	return lines
}

// signature leaves out the names of parameters and results, which may change.
func signature(f *ast.FuncType) string {
	if f.Results == nil {
		return "(" + typesOf(f.Params) + ")"
	}
	return "(" + typesOf(f.Params) + ") (" + typesOf(f.Results) + ")"
}

func typeParameters(list *ast.FieldList) string {
	if list == nil {
		return ""
	}
	return "[" + typesOf(list) + "]"
}

func typesOf(list *ast.FieldList) string {
	var all []string
	for _, field := range list.List {
		all = append(all, slices.Repeat([]string{types.ExprString(field.Type)}, max(len(field.Names), 1))...)
	}
	return strings.Join(all, ", ")
}
