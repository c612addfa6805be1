package main

import "testing"

// Running the bugs takes minutes, so this notices sooner that the source has moved on.
func TestEveryBugCanBePlanted(t *testing.T) {
	t.Chdir("../..")
	for _, b := range bugs {
		if _, err := b.plant(); err != nil {
			t.Errorf("%s: %v", b.name, err)
		}
	}
}
