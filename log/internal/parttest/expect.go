package parttest

import (
	"reflect"
	"strings"
	"testing"
)

// Each check ends the test if it fails, as the rest of a script builds on the step before.

// Equal checks that a value is as wanted. What names the value.
func Equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// True checks a claim, which is a sentence on what should hold.
func True(t *testing.T, claim string, holds bool) {
	t.Helper()
	if !holds {
		t.Fatalf("it is not true that %s", claim)
	}
}

// Fails checks that there is an error, and that it contains a text.
func Fails(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one with %q", err, text)
	}
}
