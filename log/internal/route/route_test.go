package route

import (
	"strings"
	"testing"
)

func TestFindTakesTheShortestWayThatDoesNotLeadBack(t *testing.T) {
	const self, goal = 1, 9
	neighbours := []Neighbour{
		{2, []Hop{{To: goal, Via: self, Length: 2}}},
		{3, []Hop{{To: 8, Via: 8, Length: 1}, {To: goal, Via: 7, Length: 4}}},
		{4, []Hop{{To: goal, Via: 6, Length: 3}}},
		{5, []Hop{{To: goal, Via: 6, Length: 3}}},
	}
	if hop, found := Find(self, goal, neighbours, 4); !found || hop != (Hop{To: goal, Via: 4, Length: 4}) {
		t.Errorf("it found %+v: %t", hop, found)
	}
	if hop, found := Find(self, goal, neighbours, 3); found {
		t.Errorf("it found %+v, beyond the limit", hop)
	}
}

func TestToleranceAllowsForTheFailureOfARelay(t *testing.T) {
	for _, c := range []struct {
		links        string
		size, quorum int
		want         int
	}{
		{"01 02 12", 3, 2, 1},
		{"01 12", 3, 2, 0},
		{"01 12 23 34", 5, 3, 0},
		{"01 12 23 34 40", 5, 3, 1},
		{"02 03 04 12 13 14 23 24 34", 5, 3, 2},
		{"01", 2, 3, 0},
	} {
		var links [64]uint64
		for _, pair := range strings.Fields(c.links) {
			a, b := pair[0]-'0', pair[1]-'0'
			links[a], links[b] = links[a]|1<<b, links[b]|1<<a
		}
		if got := Tolerance(1<<c.size-1, &links, c.quorum); got != c.want {
			t.Errorf("%+v gives %d", c, got)
		}
	}
}
