package storage

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/heardof/heardof/internal/durable"
)

// recovery is what the journal adds to the database.
type recovery struct {
	frames []frame // consecutive, and intact
	end    int64   // the position after the newest frame, intact or not
	torn   bool    // the newest frame is incomplete
}

// recover finds the writes that follow the database's head.
//
// A frame is written only once every earlier write is durable. So only the
// newest can be torn, and any other that is missing or broken was acknowledged.
// That also exposes a database that has fallen back to an earlier commit. Frames
// of earlier laps have sequence numbers that the database has passed.
func (j *journal) recover(h head) (recovery, error) {
	if h.ID != j.id {
		return recovery{}, j.damaged("it belongs to another database")
	}
	found, unreadable, err := j.scan()
	if err != nil {
		return recovery{}, err
	}
	var newest frame
	if len(found) > 0 {
		newest = found[len(found)-1]
	}
	// Most of the ring is out of use, and may rot. Only where the next frame would
	// begin can an unreadable block hide a write and leave no gap.
	for _, size := range []int64{blockSize, j.maxFrame()} {
		if err := unreadable[j.place(newest.end(), int(size))%j.ring]; err != nil {
			return recovery{}, err
		}
	}
	// The caller must learn that a frame may be missing only because a read failed.
	missing := func(format string, args ...any) error {
		if cause := firstOf(unreadable); cause != nil {
			return fmt.Errorf("%w; %w", j.damaged(format, args...), cause)
		}
		return j.damaged(format, args...)
	}
	if newest.sequence < h.Journaled {
		return recovery{}, missing("it ends at frame %d, but once held frame %d", newest.sequence, h.Journaled)
	}
	r := recovery{end: newest.end()}
	for _, f := range found {
		if f.sequence <= h.Sequence {
			continue
		}
		if due := h.Sequence + uint64(len(r.frames)) + 1; f.sequence != due {
			return recovery{}, missing("frame %d is there, but write %d is neither there nor in %s", f.sequence, due, databaseName)
		}
		f.entries, err = j.read(f)
		if r.torn = f.sequence == newest.sequence && f.position == newest.position && errors.Is(err, ErrDamaged) && !durable.IsUnreadable(err); r.torn {
			break
		} else if err != nil {
			return recovery{}, err
		}
		r.frames = append(r.frames, f)
	}
	return r, nil
}

// scan returns every frame whose header is intact, oldest first, and the error
// of each unreadable block by its position.
func (j *journal) scan() (found []frame, unreadable map[int64]error, _ error) {
	unreadable = map[int64]error{}
	file, buffer := damageReader{j.file}, make([]byte, 16*blockSize)
	for start := int64(0); start < j.ring; start += int64(len(buffer)) {
		buffer = buffer[:min(int64(len(buffer)), j.ring-start)]
		_, wholeErr := file.ReadAt(buffer, j.offset(start))
		for i := 0; i < len(buffer); i += blockSize {
			position, block, err := start+int64(i), buffer[i:i+blockSize], wholeErr
			if durable.IsUnreadable(err) {
				_, err = file.ReadAt(block, j.offset(position))
			}
			if durable.IsUnreadable(err) {
				unreadable[position] = err
			} else if err != nil {
				return nil, nil, err
			} else if f, ok := j.parseFrame(position, block); ok {
				found = append(found, f)
			}
		}
	}
	slices.SortFunc(found, func(a, b frame) int { return cmp.Compare(a.sequence, b.sequence) })
	return found, unreadable, nil
}

// firstOf returns the error of the first unreadable block, or nil.
func firstOf(unreadable map[int64]error) error {
	if len(unreadable) == 0 {
		return nil
	}
	return unreadable[slices.Min(slices.Collect(maps.Keys(unreadable)))]
}
