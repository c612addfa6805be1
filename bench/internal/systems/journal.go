package systems

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/heardof/heardof/bench/internal/host"
)

const (
	journalBytes = 16 << 20
	directBytes  = 128 << 10 // a batch this large is not worth writing twice
	foldBytes    = 4 << 20
	foldEvery    = 50 * time.Millisecond
)

// journal appends batches to a pre-written ring with one sync, and folds them
// into bbolt in the background. It is a limit and no store: nothing reads it back.
type journal struct {
	file   *os.File
	offset int64
	bolt   bolt
	hurry  chan struct{}
	folder sync.WaitGroup

	mu           sync.Mutex
	folded       sync.Cond
	waiting      []*batch
	waitingBytes int
	usedBytes    int // of the ring, by batches that bbolt has not committed
	err          error
}

func openJournal(path string, b bolt) (*journal, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	// Page by page: larger writes leave larger units in the page cache, which cost more to sync.
	page := make([]byte, 4096)
	for range journalBytes / len(page) {
		if _, err := file.Write(page); err != nil {
			return nil, err
		}
	}
	j := &journal{file: file, bolt: b, hurry: make(chan struct{}, 1)}
	j.folded.L = &j.mu
	j.folder.Go(func() {
		tick := time.NewTicker(foldEvery)
		defer tick.Stop()
		for open := true; open; j.fold() {
			select {
			case <-tick.C:
			case _, open = <-j.hurry:
			}
		}
	})
	return j, file.Sync()
}

func (j *journal) write(group []*batch) error {
	var direct []*batch
	for _, b := range group {
		if len(b.data) >= directBytes {
			direct = append(direct, b)
		} else if err := j.append(b); err != nil {
			return err
		}
	}
	if len(direct) < len(group) {
		if err := host.DataSync(j.file); err != nil {
			return err
		}
	}
	return j.bolt.write(direct)
}

func (j *journal) append(b *batch) error {
	j.mu.Lock()
	// The margin is for this batch, and for the gap that wrapping leaves.
	for j.usedBytes > journalBytes-2*directBytes {
		j.folded.Wait()
	}
	j.waiting = append(j.waiting, b)
	j.usedBytes += len(b.data)
	if j.waitingBytes += len(b.data); j.waitingBytes >= foldBytes && len(j.hurry) == 0 {
		j.hurry <- struct{}{}
	}
	j.mu.Unlock()
	if j.offset+int64(len(b.data)) > journalBytes {
		j.offset = 0
	}
	n, err := j.file.WriteAt(b.data, j.offset)
	j.offset += int64(n)
	return err
}

func (j *journal) fold() {
	j.mu.Lock()
	group, size := j.waiting, j.waitingBytes
	j.waiting, j.waitingBytes = nil, 0
	j.mu.Unlock()
	err := j.bolt.write(group)
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.usedBytes -= size; j.err == nil {
		j.err = err
	}
	j.folded.Signal()
}

func (j *journal) finish() (int, error) {
	close(j.hurry)
	j.folder.Wait()
	held, err := j.bolt.finish()
	return held, errors.Join(j.err, err, j.file.Close())
}
