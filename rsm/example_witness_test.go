package rsm_test

import (
	"context"
	"log"

	"github.com/heardof/heardof/rsm"
)

// Two full members and a witness survive the loss of any one.
func Example_witness() {
	ctx, dir, secret := context.Background(), "/var/lib/service", []byte("16 or more random bytes")

	peers := map[string]string{"a": "10.0.0.1:7000", "b": "10.0.0.2:7000", "w": "10.0.0.3:7000"}
	node, err := rsm.Open(rsm.Config{ID: "w", Dir: dir, Peers: peers, Secret: secret, Witness: true}, nil)
	if err != nil {
		log.Fatal(err)
	}

	// A standby takes the place of w.
	err = node.ChangeMembers(ctx,
		rsm.MemberChange{ID: "x", Addr: "10.0.0.4:7000", Role: rsm.Witness},
		rsm.MemberChange{ID: "w", Role: rsm.Removed})
	log.Print(err, node.Close())
}

// A full member becomes a witness, and a full member again.
func ExampleNode_ChangeMembers_witness() {
	var node *rsm.Node // any member
	ctx := context.Background()

	err := node.ChangeMembers(ctx, rsm.MemberChange{ID: "b", Role: rsm.Witness})
	if err == nil {
		err = node.ChangeMembers(ctx, rsm.MemberChange{ID: "b", Role: rsm.Voter})
	}
	log.Print(err)
}
