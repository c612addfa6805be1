package check

import (
	"iter"
	"slices"

	"github.com/heardof/heardof/rounds"
)

// A set of twins holds each process p that can change places with p-1 and leave
// all else as it is. Of the choices that differ only by such swaps, one will do.

// tuples yields every way to choose a number below sizes[p] for each p, where a
// twin never chooses less than the process before it. It reuses the slice.
func tuples(sizes []int, twins rounds.Set) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		if slices.Contains(sizes, 0) {
			return
		}
		choice := make([]int, len(sizes))
		for yield(choice) {
			p := len(sizes) - 1
			for p >= 0 && choice[p]+1 == sizes[p] {
				p--
			}
			if p < 0 {
				return
			}
			choice[p]++
			for p++; p < len(sizes); p++ {
				choice[p] = 0
				if twins.Has(rounds.Process(p)) {
					choice[p] = choice[p-1]
				}
			}
		}
	}
}

// supersets yields each way to fill base up to size of the n processes, or
// base alone if it has that many. Base must not tell twins apart.
func supersets(base rounds.Set, n, size int, twins rounds.Set) iter.Seq[rounds.Set] {
	return func(yield func(rounds.Set) bool) {
		if base.Len() >= size {
			yield(base)
			return
		}
		for s := range subsets(n, twins) {
			if s&base == base && s.Len() == size && !yield(s) {
				return
			}
		}
	}
}

// subsets yields the sets of n processes that hold a twin only together with
// the process before it.
func subsets(n int, twins rounds.Set) iter.Seq[rounds.Set] {
	return func(yield func(rounds.Set) bool) {
		for s := range rounds.Everyone(n) + 1 {
			if s&twins&^(s<<1) == 0 && !yield(s) {
				return
			}
		}
	}
}

// stillTwins returns the twins that s does not tell from the process before them.
func stillTwins(twins, s rounds.Set) rounds.Set { return twins &^ (s ^ s<<1) }
