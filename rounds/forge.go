package rounds

// maxForgeries bounds the result of Forgeries.
const maxForgeries = 1 << 16

// Forge returns one well-typed message of a round, made of the given values, of
// which there must be at least one. Which message is up to choose, which returns
// a number from 0 to n-1. The result is the zero Message if the round has no Forge.
func (m *Machine) Forge(round uint64, values []Value, choose func(n int) int) Message {
	return m.spec.forge(round, values, choose)
}

// Forgeries returns every message that [Machine.Forge] can return. It returns
// nil if the round has no Forge, or if there are more than 65,536.
func (m *Machine) Forgeries(round uint64, values []Value) []Message {
	type choice struct{ taken, of int }
	var all []Message
	var path []choice // counts through the sequences of choices like an odometer
	for len(all) < maxForgeries {
		depth := 0
		msg := m.Forge(round, values, func(n int) int {
			if depth == len(path) {
				path = append(path, choice{of: n})
			}
			depth++
			return path[depth-1].taken
		})
		if msg.IsZero() {
			return nil
		}
		all = append(all, msg)
		for depth > 0 && path[depth-1].taken+1 >= path[depth-1].of {
			depth--
		}
		if depth == 0 {
			return all
		}
		path = path[:depth]
		path[depth-1].taken++
	}
	return nil
}
