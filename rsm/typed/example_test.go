package typed_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/sim"
	"github.com/heardof/heardof/rsm/typed"
)

// Payment is a command. A negative amount is taken out.
type Payment struct {
	Account string
	Amount  int64
}

// Receipt is a result. It says so if the bank refuses: to the cluster, that is no error.
type Receipt struct {
	Balance int64
	Refused bool
}

type bank struct{ balances map[string]int64 }

func newBank() *bank { return &bank{balances: map[string]int64{}} }

func (b *bank) Apply(_ uint64, p Payment) Receipt {
	balance := b.balances[p.Account]
	if balance+p.Amount < 0 {
		return Receipt{Balance: balance, Refused: true}
	}
	b.balances[p.Account] += p.Amount
	return Receipt{Balance: balance + p.Amount}
}

func (b *bank) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(b.balances)
	return bytes.NewReader(data), err
}

func (b *bank) Restore(r io.Reader) error {
	clear(b.balances)
	return json.NewDecoder(r).Decode(&b.balances)
}

func Example() {
	dir, _ := os.MkdirTemp("", "heardof")
	defer os.RemoveAll(dir)
	ctx, state := context.Background(), newBank()
	node, err := typed.Open(rsm.Config{ID: "a", Dir: dir, Peers: map[string]string{"a": "127.0.0.1:17331"}}, state, nil)
	if err != nil {
		panic(err)
	}
	defer node.Close()

	fmt.Println(node.ProposeOnce(ctx, "salary-may", Payment{Account: "ada", Amount: 100}))
	fmt.Println(node.ProposeOnce(ctx, "salary-may", Payment{Account: "ada", Amount: 100}))
	fmt.Println(node.Propose(ctx, Payment{Account: "ada", Amount: -150}))

	var balance int64
	err = node.Read(ctx, func() { balance = state.balances["ada"] })
	fmt.Println(balance, err)
	// Output:
	// {100 false} <nil>
	// {100 false} <nil>
	// {100 true} <nil>
	// 100 <nil>
}

func ExampleWrap() {
	err := sim.Run(sim.Config{
		NewFSM: func() rsm.FSM { return typed.Wrap(newBank(), nil) },
		Command: func(r *rand.Rand) []byte {
			return typed.MustEncode(Payment{Account: fmt.Sprint(r.IntN(5)), Amount: r.Int64N(200) - 100}, nil)
		},
		Runs: 3,
	})
	fmt.Println(err)
	// Output: <nil>
}
