package raftdir

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"
)

// Both versions of raft-boltdb keep each log in this bucket, in msgpack, under its
// big-endian index. There is no checksum.
var logsBucket, stableBucket = []byte("logs"), []byte("conf")

// boltChunk is about how many bytes of logs are read in one transaction.
const boltChunk = 1 << 20

var errNoLog = errors.New("is not a file of raft-boltdb")

type boltLog struct {
	*boltFile
	none bool
}

func openBoltLog(path string) (logStore, error) {
	file, err := openBolt(path)
	if err != nil {
		return nil, err
	}
	b, ours := &boltLog{boltFile: file}, false
	err = file.view(func(tx *bbolt.Tx) error {
		if ours = tx.Bucket(logsBucket) != nil && tx.Bucket(stableBucket) != nil; ours {
			first, _ := tx.Bucket(logsBucket).Cursor().First()
			b.none = first == nil
		}
		return nil
	})
	if err == nil && !ours {
		err = fmt.Errorf("%s %w", path, errNoLog)
	}
	if err != nil {
		return nil, errors.Join(err, file.close())
	}
	return b, nil
}

func (b *boltLog) empty() bool { return b.none }

func (b *boltLog) begins() uint64 { return 0 }

func (b *boltLog) scan(from uint64, fn func(*raft.Log) bool) error {
	for {
		logs, err := b.chunk(from)
		if err != nil || len(logs) == 0 {
			return err
		}
		for _, l := range logs {
			if from = l.Index + 1; !fn(l) || from == 0 {
				return nil
			}
		}
	}
}

func (b *boltLog) chunk(from uint64) (logs []*raft.Log, err error) {
	err = b.view(func(tx *bbolt.Tx) error {
		cursor, size := tx.Bucket(logsBucket).Cursor(), 0
		for key, value := cursor.Seek(binary.BigEndian.AppendUint64(nil, from)); key != nil && size < boltChunk; key, value = cursor.Next() {
			if len(key) != 8 || binary.BigEndian.Uint64(key) < from || int64(len(value)) > tx.Size() {
				return fmt.Errorf("the entry at or after index %d is malformed", from)
			}
			l, index := new(raft.Log), binary.BigEndian.Uint64(key)
			// The value is valid only in this transaction.
			if err := decode(bytes.Clone(value), l); err != nil {
				return fmt.Errorf("the log at index %d cannot be decoded: %w", index, err)
			}
			if l.Index != index {
				return fmt.Errorf("the log at index %d says that it has index %d", index, l.Index)
			}
			logs, size, from = append(logs, l), size+len(value), index+1
		}
		return nil
	})
	return logs, err
}
