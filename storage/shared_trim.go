package storage

import (
	"errors"
	"slices"
)

// A fold trims a group's compacted records in proportion to that group's writes, so one that
// compacts and then sleeps would keep them for good. Each commit therefore also trims such groups, in
// proportion to all that it adds. Their pages come free as others need them, and an idle host writes nothing.

// trimVisitCost is what looking at a group counts for, in bytes of trimmed records.
const trimVisitCost = blockSize

// trimming is the part of a commit that trims groups whether or not they have written.
type trimming struct {
	members []*member // the first of Shared.untrimmed
	budget  int
	done    int // how many of members have no compacted records left
}

// noteUntrimmed queues a group that may have compacted records. The caller holds mu.
func (s *Shared) noteUntrimmed(m *member) {
	if !m.untrimmed {
		m.untrimmed, s.untrimmed = true, append(s.untrimmed, m)
	}
}

// planTrimming is for a commit that adds so many bytes. The caller holds mu.
func (s *Shared) planTrimming(added int) trimming {
	budget := 2*added + trimExtraBytes
	return trimming{members: slices.Clone(s.untrimmed[:min(len(s.untrimmed), budget/trimVisitCost)]), budget: budget}
}

func (t *trimming) run(x *index) error {
	for left := t.budget; t.done < len(t.members) && left > 0; t.done++ {
		number := t.members[t.done].number
		v := view{owner: number, tree: tree{x.groups.Bucket(number.bucketName())}}
		// The marks of a group that is damaged, deleted or not yet folded cannot be read.
		if m, err := v.marks(); err == nil {
			if left, err = v.tree.trim(m, left); err != nil || left <= 0 {
				return err
			}
		} else if !errors.Is(err, ErrDamaged) {
			return err
		}
		left -= trimVisitCost
	}
	return nil
}

// settleTrimming is called with mu held.
func (s *Shared) settleTrimming(t *trimming) {
	for _, m := range t.members[:t.done] {
		m.untrimmed = false
	}
	s.untrimmed = slices.Delete(s.untrimmed, 0, t.done)
}
