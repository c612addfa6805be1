package raftimport_test

import (
	"context"
	"fmt"

	"github.com/heardof/heardof/raftcompat/raftimport"
)

func ExampleImport() {
	report, err := raftimport.Import(context.Background(), raftimport.Config{
		Sources: []raftimport.Source{{Dir: "old/a"}, {Dir: "old/b"}, {Dir: "old/c"}},
		Backup:  "raft.backup",
	})
	if err != nil {
		panic(err)
	}
	fmt.Print(report)
}
