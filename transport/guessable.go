package transport

import (
	"bytes"
	"regexp"
	"slices"
)

var (
	shortHex = regexp.MustCompile(`^[[:xdigit:]]{0,31}$`)
	phrase   = regexp.MustCompile(`^[A-Za-z][a-z]*([ _.-]+[A-Za-z][a-z]*)+[ _.-]?[0-9]{0,4}[!.]?$`)
	// letters are too few of one case for 128 bits, or words in capitals.
	letters = regexp.MustCompile(`^([a-z]{0,27}|[A-Z]{0,25}|[A-Z]{2,}([ _.-][A-Z]{2,})+)$`)
	// reference is what stands for a secret: a path, or a variable or template that nothing expanded.
	reference   = regexp.MustCompile(`^(\.?(/[a-z0-9_.-]+){2,}|\$[A-Z0-9_]+|\$\{.*\}|\$\(.*\)|\{\{.*\}\})$`)
	placeholder = regexp.MustCompile(`(?i)secret|passw[o0]rd|change.?me|example|cluster|heardof|qwerty`)
)

// guessable returns what shows that a secret is not 16 random bytes, or "". It
// finds only the plain cases, so that a random secret all but never gets a warning.
// The result quotes nothing of the secret.
func guessable(secret []byte) string {
	secret = asText(secret)
	steps := 0
	for i := 1; i < len(secret); i++ {
		if step := int(secret[i]) - int(secret[i-1]); -1 <= step && step <= 1 {
			steps++
		}
	}
	switch {
	case len(secret) < minSecret || shortHex.Match(secret):
		return "it is too short to hold 16 random bytes"
	case len(slices.Compact(slices.Sorted(slices.Values(secret)))) < 6 || repeats(secret):
		return "it repeats itself"
	case 4*steps >= 3*len(secret):
		return "it is mostly runs of characters in order"
	case reference.Match(secret):
		return "it looks like a path, a variable or a template, and not like what that stands for"
	case phrase.Match(secret) || letters.Match(secret) || placeholder.Match(secret):
		return "it has words in it"
	}
	return ""
}

// repeats reports whether a secret is a short piece, twice or more.
func repeats(secret []byte) bool {
	for period := 1; period <= min(len(secret)/2, minSecret); period++ {
		if bytes.HasPrefix(secret, secret[period:]) {
			return true
		}
	}
	return false
}
