package rsm_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/heardof/heardof/rsm"
)

func ExampleNode_ChangeMembers() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	ctx, node := context.Background(), alone(filepath.Join(dir, "a"), "127.0.0.1:17471", &counter{})
	defer node.Close()

	standby, err := rsm.Open(rsm.Config{
		ID:      "d",
		Dir:     filepath.Join(dir, "d"),
		Listen:  "127.0.0.1:17472",
		Standby: true,
	}, &counter{})
	if err != nil {
		panic(err)
	}
	defer standby.Close()

	err = node.ChangeMembers(ctx,
		rsm.MemberChange{ID: "d", Addr: "127.0.0.1:17472", Role: rsm.Voter},
		rsm.MemberChange{ID: "a", Role: rsm.Removed},
	)
	if err != nil {
		panic(err)
	}
	total, err := standby.Propose(ctx, []byte("hello"))
	fmt.Println(string(total), err)
	// Output: 5 <nil>
}
