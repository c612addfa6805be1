package main

import (
	"slices"
	"testing"
)

// A bug that was renamed would otherwise lose its explorer unnoticed.
func TestEveryExploredBugExists(t *testing.T) {
	for name := range explored {
		if !slices.ContainsFunc(bugs, func(b bug) bool { return b.name == name }) {
			t.Errorf("there is no bug %s", name)
		}
	}
}
