package rsm

import "testing"

func TestAMarkIsFoundOnlyInsideItsOwnCall(t *testing.T) {
	t.Parallel()
	marks := make([]*mark, 70)
	for i := range marks {
		marks[i] = newMark()
	}
	if currentStack().hasAnyLike(marks[0]) {
		t.Error("a mark was found outside any call")
	}
	for i, outer := range marks {
		inner := marks[i/2]
		outer.call(func() {
			inner.call(func() {
				s := currentStack()
				for _, m := range marks {
					if s.has(m) != (m == outer || m == inner) || !s.hasAnyLike(m) {
						t.Errorf("inside %d and %d, the answer for %d is wrong", outer.number, inner.number, m.number)
					}
				}
			})
		})
	}
}
