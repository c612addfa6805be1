package typed

import (
	"fmt"
	"io"
	"testing"
	"time"
)

// echo returns each command as its result.
type echo[T any] struct{}

func (echo[T]) Apply(_ uint64, cmd T) T        { return cmd }
func (echo[T]) Snapshot() (io.WriterTo, error) { return nil, io.ErrUnexpectedEOF }
func (echo[T]) Restore(io.Reader) error        { return io.ErrUnexpectedEOF }

// echoed takes cmd through all that a proposer and a replica do, without a log
// between them. It also returns the bytes that were proposed.
func echoed[T any](cmd T) (result T, proposed []byte, err error) {
	n := Node[T, T]{machine: newMachine(echo[T]{}, nil)}
	result, err = n.propose(cmd, func(data []byte) ([]byte, error) {
		proposed = data
		return n.machine.Apply(1, data), nil
	})
	return result, proposed, err
}

func BenchmarkCommand(b *testing.B) {
	type plain struct {
		Op, Key string
		Value   []byte
		TTL     time.Duration
		At      time.Time
	}
	type loose struct {
		Key   string
		Value any
	}
	type user struct {
		Name  string
		Roles []string
	}
	users := map[string]user{}
	for i := range 10 {
		users[fmt.Sprint("user", i)] = user{"name", []string{"reader"}}
	}
	b.Run("plain", benchmark(plain{"put", "key", make([]byte, 64), time.Second, time.Unix(1, 0)}))
	b.Run("any", benchmark(loose{"key", []any{1, "two", 3.0}}))
	b.Run("map-of-10-structs", benchmark(users))
}

func benchmark[T any](cmd T) func(*testing.B) {
	return func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if _, _, err := echoed(cmd); err != nil {
				b.Fatal(err)
			}
		}
	}
}
