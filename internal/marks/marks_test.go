package marks

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
)

// life is what a host holds of one of the groups that have had a name.
type life struct {
	group int
	held  Holding
}

// found returns what each founder of a new group may hold. Some are further than others.
func found(r *rand.Rand, group int) (lives []life) {
	f, latest := log.Founding{Algorithm: "lastvoting"}, log.Configuration{Epoch: 1}
	for _, id := range []string{"a", "b", "c"} {
		m := log.Member{ID: id, Incarnation: log.Incarnation(r.Uint64() | 1)}
		f.Founders, latest.Places = append(f.Founders, m), append(latest.Places, log.Place{Member: m, Role: log.Voter})
	}
	for _, m := range f.Founders {
		id := []log.Identity{{Self: m}, {Self: m, Founding: f}, {Self: m, Founding: f, Formed: true, Latest: latest}}[r.IntN(3)]
		held := HoldingOf(&id)
		held.Heard = f.Founders
		lives = append(lives, life{group, held})
	}
	return lives
}

func TestAMarkCoversItsOwnGroupAndNoOther(t *testing.T) {
	for seed := range uint64(50) {
		r := rand.New(rand.NewPCG(seed, 0))
		lives := []life{{group: -1}} // damaged data
		for group := range 6 {
			lives = append(lives, found(r, group)...)
		}
		for _, deleted := range lives[1:] {
			m := deleted.held.Mark("g")
			m.Called = true
			var b Book
			b.Add(m)
			for _, l := range lives {
				// A formed group leaves alone a founder without a pledge, which has no data and is barred from it.
				own := l.group == deleted.group
				if want := own && (m.Key.Cluster.IsZero() || !l.held.Pledge.IsZero()); m.Covers(&l.held) != want {
					t.Fatalf("seed %d: %+v covers %+v: want %v", seed, m, l, want)
				}
				claim := log.Claim{Member: l.held.Self, Cluster: l.held.Cluster}
				want := own && l.held.Cluster == m.Key.Cluster && (!m.Key.Cluster.IsZero() || l.held.Self == m.Key.Founder)
				if (b.Bars("g", claim) != nil) != want || b.Bars("other", claim) != nil {
					t.Fatalf("seed %d: %+v bars %+v: want %v", seed, m, claim, want)
				}
			}
			if m.Left = true; m.Covers(&deleted.held) {
				t.Fatalf("seed %d: one host's removal deletes the group", seed)
			}
		}
	}
}

func TestADeletionIsFinalInAnyOrderAndThroughARestart(t *testing.T) {
	for seed := range uint64(50) {
		r := rand.New(rand.NewPCG(seed, 0))
		b, store, deleted := &Book{}, map[Key]Mark{}, map[Key]bool{}
		for range 60 {
			m := Mark{Key: Key{Name: fmt.Sprint(r.IntN(2)), Cluster: log.ClusterID{byte(1 + r.IntN(8))}}, Epoch: 5, Held: r.IntN(3) > 0}
			m.Left = m.Held && r.IntN(3) > 0
			deleted[m.Key] = deleted[m.Key] || !m.Left
			if stamped, news := b.Stamp(m); news {
				store[m.Key] = stamped
				b.Add(stamped)
			}
			if r.IntN(10) == 0 {
				var all []Mark
				for _, m := range store {
					all = append(all, m)
				}
				slices.SortFunc(all, func(a, b Mark) int { return int(a.Serial) - int(b.Serial) })
				b = &Book{}
				for _, m := range all {
					b.Add(m)
				}
			}
			if m.Held && b.Last(m.Key.Name).Key != m.Key {
				t.Fatalf("seed %d: the last group held is %+v, not %+v", seed, b.Last(m.Key.Name), m)
			}
			for k, gone := range deleted {
				if (b.Bars(k.Name, log.Claim{Cluster: k.Cluster}) != nil) != gone || b.Welcomes(&Mark{Key: k, Epoch: 5}, false) ||
					b.Welcomes(&Mark{Key: k, Epoch: 6}, false) == gone || b.Welcomes(&Mark{Key: k}, true) == gone {
					t.Fatalf("seed %d: deleted is %v, but the mark is %+v", seed, gone, b.Find(k))
				}
			}
		}
	}
}

func TestABookDropsItsOldestMarks(t *testing.T) {
	for _, members := range [][]string{nil, slices.Repeat([]string{strings.Repeat("x", 64)}, 64)} {
		var b Book
		for i, dropped := 0, 0; dropped < 3; i++ {
			for _, k := range b.Add(Mark{Key: Key{Name: fmt.Sprint(i)}, Members: members}) {
				if k.Name != fmt.Sprint(dropped) || b.Find(k) != nil || len(b.Deleted(k.Name)) > 0 {
					t.Fatalf("drop %d is of %+v", dropped, k)
				}
				dropped++
			}
			if b.Len() > MaxMarks || b.Len()*len(members)*64 > MaxBytes {
				t.Fatalf("it has %d marks", b.Len())
			}
		}
	}
}

func TestAGroupEndsWhenNoMajorityIsLeft(t *testing.T) {
	for voters, need := range map[string]int{"a": 1, "ab": 1, "abc": 2, "abcd": 2, "abcde": 3} {
		m := Mark{Voters: strings.Split(voters, "")}
		for gone := range len(voters) + 1 {
			if m.Ends(func(id string) bool { return strings.Contains(voters[:gone], id) }) != (gone >= need) {
				t.Errorf("%d of %d voters", gone, len(voters))
			}
		}
	}
}
