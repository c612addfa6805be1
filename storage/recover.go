package storage

import (
	"cmp"
	"errors"
	"slices"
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
	found, err := j.scan()
	if err != nil {
		return recovery{}, err
	}
	var newest frame
	if len(found) > 0 {
		newest = found[len(found)-1]
	}
	if newest.sequence < h.Journaled {
		return recovery{}, j.damaged("it ends at frame %d, but once held frame %d", newest.sequence, h.Journaled)
	}
	r := recovery{end: newest.end()}
	for _, f := range found {
		if f.sequence <= h.Sequence {
			continue
		}
		if due := h.Sequence + uint64(len(r.frames)) + 1; f.sequence != due {
			return recovery{}, j.damaged("frame %d is there, but write %d is neither there nor in %s", f.sequence, due, databaseName)
		}
		_, err := j.read(f, make([]byte, f.size))
		if r.torn = f == newest && errors.Is(err, ErrDamaged); r.torn {
			break
		} else if err != nil {
			return recovery{}, err
		}
		r.frames = append(r.frames, f)
	}
	return r, nil
}

// scan returns every frame whose header is intact, oldest first.
func (j *journal) scan() ([]frame, error) {
	var found []frame
	buffer := make([]byte, 16*blockSize)
	for position := int64(0); position < j.ring; position += int64(len(buffer)) {
		buffer = buffer[:min(int64(len(buffer)), j.ring-position)]
		if _, err := j.file.ReadAt(buffer, j.offset(position)); err != nil {
			return nil, err
		}
		for i := 0; i < len(buffer); i += blockSize {
			if f, ok := j.parseFrame(position+int64(i), buffer[i:]); ok {
				found = append(found, f)
			}
		}
	}
	slices.SortFunc(found, func(a, b frame) int { return cmp.Compare(a.sequence, b.sequence) })
	return found, nil
}
