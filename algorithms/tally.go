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
