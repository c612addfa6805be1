package main

import (
	"math"
	"slices"

	"github.com/heardof/heardof/algorithms"
)

// budget is what may have become of the cluster since it was last healed. A
// change may take effect at any moment until then, so every mix has to be survived.
type budget struct {
	algorithms   []string
	fewest, most int // voters
	wiped        int
}

// sound reports whether the cluster survives its lost directories, and in any case one crash.
func (b budget) sound() bool {
	least := math.MaxInt
	for _, name := range b.algorithms {
		for voters := b.fewest; voters <= b.most; voters++ {
			least = min(least, crashes(name, voters))
		}
	}
	return least >= max(1, b.wiped)
}

func (b budget) withWipe() budget {
	b.wiped++
	return b
}

func (b budget) withVoters(change int) budget {
	b.fewest, b.most = b.fewest+min(change, 0), b.most+max(change, 0)
	return b
}

func (b budget) withAlgorithm(name string) budget {
	b.algorithms = append(slices.Clip(b.algorithms), name)
	return b
}

// crashes returns how many an algorithm survives, or -1 if it cannot run with so many voters.
func crashes(name string, voters int) int {
	algorithm, err := algorithms.Parse(name)
	if err != nil {
		return -1
	}
	machine, err := algorithm.For(voters)
	if err != nil || machine.Traits().Synchronous != "" {
		return -1
	}
	return machine.Traits().Crashes
}
