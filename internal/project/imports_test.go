package project

import (
	"go/ast"
	"go/token"
	"slices"
	"strings"
	"testing"
)

// mayImport lists, for each tree of the library, the others that it may import.
var mayImport = map[string][]string{
	"rounds":     {"internal/codec"},
	"algorithms": {"rounds"},
	"log":        {"rounds", "internal/codec", "internal/term", "internal/founding"},
	"storage":    {"log", "rounds", "internal/codec", "internal/durable"},
	"transport":  {"log", "internal/codec", "internal/bridge"},
	"rsm":        {"algorithms", "log", "rounds", "storage", "transport", "internal"},
}

func importsOf(files []*ast.File) (paths []string) {
	for _, file := range files {
		for _, spec := range file.Imports {
			paths = append(paths, strings.Trim(spec.Path.Value, `"`))
		}
	}
	return paths
}

func TestImportsRunDownward(t *testing.T) {
	for pkg, files := range packages(t, token.NewFileSet()) {
		tree, _, _ := strings.Cut(pkg, "/")
		for _, path := range importsOf(files) {
			other, ours := strings.CutPrefix(path, module)
			allowed, library := mayImport[tree]
			switch {
			case strings.Contains(path, "prometheus") && !within(pkg, "rsm/metrics", "kvexample"):
				t.Errorf("%s links Prometheus into programs that do not ask for it", pkg)
			case !ours || within(other, tree):
			case pkg == "kvexample/chaos" && other == "internal/codec": // its proxies read handshakes
			case library && !within(other, allowed...):
				t.Errorf("%s imports %s", pkg, other)
			case within(tree, "kvexample", "examples", "bench", "cmd") && within(other, "internal"):
				t.Errorf("the program %s imports %s, which users cannot", pkg, other)
			}
		}
	}
}

func TestTheProtocolIsPure(t *testing.T) {
	for pkg, files := range packages(t, token.NewFileSet()) {
		if pkg != "rounds" && !within(pkg, "algorithms", "log", "internal/founding", "internal/marks", "internal/courier", "internal/balance") {
			continue
		}
		for _, path := range importsOf(files) {
			if within(path, "time", "os", "io", "net", "sync", "context", "log", "math/rand", "crypto/rand") {
				t.Errorf("%s imports %s", pkg, path)
			}
		}
		for _, file := range files {
			for node := range ast.Preorder(file) {
				if _, ok := node.(*ast.GoStmt); ok {
					t.Errorf("%s starts a goroutine", pkg)
				}
			}
		}
	}
}

func TestTheLibraryNeitherExitsNorPrints(t *testing.T) {
	forbidden := []string{"os.Exit", "os.Stdout", "os.Stderr", "fmt.Print", "fmt.Printf", "fmt.Println", "slog.Default", "slog.SetDefault", "http.Handle", "http.HandleFunc"}
	for pkg, files := range packages(t, token.NewFileSet()) {
		if tree, _, _ := strings.Cut(pkg, "/"); mayImport[tree] == nil && !within(pkg, "internal/execute", "internal/mux", "internal/bridge", "internal/backup", "internal/durable", "internal/codec", "internal/term") {
			continue
		}
		for _, file := range files {
			for node := range ast.Preorder(file) {
				if s, ok := node.(*ast.SelectorExpr); ok {
					if x, ok := s.X.(*ast.Ident); ok && slices.Contains(forbidden, x.Name+"."+s.Sel.Name) {
						t.Errorf("%s uses %s.%s", pkg, x.Name, s.Sel.Name)
					}
				}
			}
		}
	}
}
