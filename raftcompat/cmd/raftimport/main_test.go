package main

import (
	"encoding/binary"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
)

// writeLog stands in for raft-boltdb, which only ../../internal/importtest depends on.
func writeLog(t *testing.T, dir string, last uint64) {
	testkit.Must(t, os.Mkdir(dir, 0o700))
	db, err := bbolt.Open(dir+"/raft.db", 0o600, &bbolt.Options{NoSync: true, NoGrowSync: true})
	testkit.Must(t, err)
	testkit.Must(t, db.Update(func(tx *bbolt.Tx) error {
		_, errConf := tx.CreateBucket([]byte("conf"))
		logs, err := tx.CreateBucket([]byte("logs"))
		for index := uint64(1); index <= last && err == nil; index++ {
			var value []byte
			codec.NewEncoderBytes(&value, &codec.MsgpackHandle{}).MustEncode(raft.Log{Index: index, Term: 1})
			err = logs.Put(binary.BigEndian.AppendUint64(nil, index), value)
		}
		return errors.Join(err, errConf)
	}))
	testkit.Must(t, db.Close())
}

func TestCommandLines(t *testing.T) {
	t.Chdir(t.TempDir())
	writeLog(t, "a", 3)
	writeLog(t, "b", 5)
	for _, c := range []struct {
		args   string
		status int
		says   string
	}{
		{"-h", 0, "Usage"},
		{"", 2, "Usage"},
		{"-restore x", 2, "Usage"},
		{"-restore x -dir y a", 2, "Usage"},
		{"a -backup x", 2, "flags must come before"},
		{"nowhere", 1, "nowhere"},
		{"a b", 0, "Chose b"},
		{"-log a/raft.db", 0, "Nothing was written"},
		{"-log raft.db -backup x a b", 0, "logs copied: 5 of 5"},
		{"-backup x a b", 1, "x exists already"},
		{"-restore x -dir y", 0, "up to index 5"},
		{"-restore x -dir y", 1, "holds a node's data already"},
		{"-restore x -dir a", 1, "holds raft's"},
		{"-dir z a", 0, "WARNING"},
	} {
		var out strings.Builder
		if status := run(strings.Fields(c.args), &out, &out); status != c.status || !strings.Contains(out.String(), c.says) {
			t.Errorf("%q gave status %d, want %d and %q in:\n%s", c.args, status, c.status, c.says, &out)
		}
	}
}
