package route

import "math/bits"

// maxCases bounds the sets of failures that Tolerance tries.
const maxCases = 1024

// Tolerance returns how many of some members may fail, whichever they are, while
// a quorum of the rest stays connected. Members are the bits of a set, and
// links[i] is the set of member i's neighbours. It returns zero rather than less,
// and a number that is too low rather than try more than maxCases.
func Tolerance(members uint64, links *[64]uint64, quorum int) int {
	most, complete := bits.OnesCount64(members)-quorum, true
	for rest := members; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		complete = complete && members&^links[i]&^(1<<i) == 0
	}
	if complete {
		return max(most, 0)
	}
	cases := 0
	// survives reports whether up stays a quorum when so many of those in from fail.
	var survives func(up, from uint64, failures int) bool
	survives = func(up, from uint64, failures int) bool {
		if failures == 0 {
			cases++
			return cases <= maxCases && largestPart(up, links) >= quorum
		}
		for ; from != 0; from &= from - 1 {
			if !survives(up&^(from&-from), from&(from-1), failures-1) {
				return false
			}
		}
		return true
	}
	for failures := range most {
		if !survives(members, members, failures+1) {
			return failures
		}
	}
	return max(most, 0)
}

// largestPart returns the size of the largest connected part of some members.
func largestPart(members uint64, links *[64]uint64) (size int) {
	for members != 0 {
		var part uint64
		for next := members & -members; next != 0; next &^= part {
			i := bits.TrailingZeros64(next)
			part, next = part|1<<i, next|links[i]&members
		}
		size, members = max(size, bits.OnesCount64(part)), members&^part
	}
	return size
}
