package systems

import (
	"errors"

	"go.etcd.io/bbolt"
)

// bolt stores each batch as one value.
type bolt struct{ db *bbolt.DB }

var logBucket = []byte("log")

func openBolt(path string) (bolt, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 1 << 30})
	if err != nil {
		return bolt{}, err
	}
	return bolt{db}, db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucket(logBucket)
		return err
	})
}

func (b bolt) write(group []*batch) error {
	if len(group) == 0 {
		return nil
	}
	return b.db.Update(func(tx *bbolt.Tx) error {
		for _, each := range group {
			if err := put(tx.Bucket(logBucket), each); err != nil {
				return err
			}
		}
		return nil
	})
}

// put gives a large batch a bucket of its own, which spares bbolt from
// rewriting its neighbours.
func put(log *bbolt.Bucket, b *batch) (err error) {
	log.FillPercent = 0.95
	if len(b.data) > 2048 {
		if log, err = log.CreateBucket(b.key); err != nil {
			return err
		}
	}
	return log.Put(b.key, b.data)
}

func (b bolt) finish() (held int, err error) {
	err = b.db.View(func(tx *bbolt.Tx) error {
		log := tx.Bucket(logBucket)
		return log.ForEach(func(key, value []byte) error {
			if value == nil {
				value = log.Bucket(key).Get(key)
			}
			held += len(value)
			return nil
		})
	})
	return held, errors.Join(err, b.db.Close())
}
