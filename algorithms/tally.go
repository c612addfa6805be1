package algorithms

import "github.com/heardof/heardof/rounds"

// mostFrequent returns the smallest of the values received most often, and how
// often that is. It passes over messages for which value returns nothing.
func mostFrequent[M comparable](in rounds.Mailbox[M], value func(M) rounds.Option) (best rounds.Value, most int) {
	for _, m := range in.All() {
		v := value(m)
		if !v.Valid {
			continue
		}
		count := 0
		for _, other := range in.All() {
			if value(other) == v {
				count++
			}
		}
		if count > most || (count == most && v.Value.Compare(best) < 0) {
			best, most = v.Value, count
		}
	}
	return best, most
}

// smallest returns the least value received, passing over messages for which
// value returns nothing.
func smallest[M comparable](in rounds.Mailbox[M], value func(M) rounds.Option) (least rounds.Option) {
	for _, m := range in.All() {
		if v := value(m); v.Valid && (!least.Valid || v.Value.Compare(least.Value) < 0) {
			least = v
		}
	}
	return least
}

// hearsMoreThan is the condition |HO| > k of a global predicate.
func hearsMoreThan(k int) func(c rounds.Context, ho, sho rounds.Set) bool {
	return func(_ rounds.Context, ho, _ rounds.Set) bool { return ho.Len() > k }
}

// safelyHearsMoreThan is the condition |SHO| > k of a global predicate.
func safelyHearsMoreThan(k int) func(c rounds.Context, ho, sho rounds.Set) bool {
	return func(_ rounds.Context, _, sho rounds.Set) bool { return sho.Len() > k }
}
