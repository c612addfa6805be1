package log

// The compiler inlines a method of an aliased type for this package's importers only if
// this package has inlined it too. Otherwise each loop over a bundle takes three allocations.
var _ = func(b Bundle) {
	for range b.Commands() { //nolint:revive // only the call matters
	}
}
