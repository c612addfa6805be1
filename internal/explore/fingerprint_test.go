package explore

import (
	"strings"
	"testing"
)

type link struct {
	next  *link
	count int
}

// sample has every kind of thing that a replica may hold, all private.
type sample struct {
	flag          bool
	left, right   string
	digest        [4]byte
	list          []link
	byKey         map[[2]uint8]*link
	boxed         any
	first, second *link
	inline        link
	call          func()
}

func allowed()   {}
func forbidden() { panic("never called") }

func newSample() *sample {
	s := &sample{left: "ab", right: "c", list: []link{{}}, byKey: map[[2]uint8]*link{}, boxed: int8(1), first: &link{}, second: &link{}}
	for i := range uint8(20) {
		s.byKey[[2]uint8{i}] = &link{count: int(i)}
	}
	return s
}

func TestFingerprintsTellEveryDifference(t *testing.T) {
	h, seen := newHasher(codeOf(allowed)), map[fingerprint]string{}
	for name, change := range map[string]func(*sample){
		"nothing":                  func(*sample) {},
		"a flag":                   func(s *sample) { s.flag = true },
		"the end of a string":      func(s *sample) { s.left, s.right = "a", "bc" },
		"an array":                 func(s *sample) { s.digest[3] = 1 },
		"an element":               func(s *sample) { s.list[0].count = -1 },
		"an empty slice":           func(s *sample) { s.list = []link{} },
		"a nil slice":              func(s *sample) { s.list = nil },
		"a value in a map":         func(s *sample) { s.byKey[[2]uint8{7}].count++ },
		"a key":                    func(s *sample) { s.byKey[[2]uint8{19, 1}] = s.byKey[[2]uint8{19}]; delete(s.byKey, [2]uint8{19}) },
		"a boxed value":            func(s *sample) { s.boxed = int8(2) },
		"a boxed type":             func(s *sample) { s.boxed = int16(1) },
		"a shared pointer":         func(s *sample) { s.second = s.first },
		"a pointer to a field":     func(s *sample) { s.second = &s.inline },
		"a pointer to an element":  func(s *sample) { s.second = &s.list[0] },
		"a cycle":                  func(s *sample) { s.first.next = s.first },
		"a longer cycle":           func(s *sample) { s.first.next = &link{next: s.first} },
		"a function that is known": func(s *sample) { s.call = allowed },
	} {
		var keys [2]fingerprint
		for i := range keys {
			s := newSample()
			change(s)
			var err error
			if keys[i], err = hash(h, s); err != nil {
				t.Fatalf("%s: %v", name, err)
			}
		}
		if keys[0] != keys[1] {
			t.Errorf("two samples with %s differ", name)
		}
		if other, same := seen[keys[0]]; same {
			t.Errorf("%s and %s look the same", name, other)
		}
		seen[keys[0]] = name
	}
}

func TestFingerprintsRefuseWhatTheyCannotRead(t *testing.T) {
	for want, s := range map[string]*sample{
		".call: it is a func()":      {call: forbidden},
		".boxed: it is a chan":       {boxed: make(chan int)},
		".boxed[0]: it is a uintptr": {boxed: []uintptr{1}},
		"hold pointers":              {boxed: map[*link]bool{{}: true}},
	} {
		if _, err := hash(newHasher(codeOf(allowed)), s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
