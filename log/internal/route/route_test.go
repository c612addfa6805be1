package route

import "testing"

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
