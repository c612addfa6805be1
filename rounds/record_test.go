package rounds_test

import (
	"bytes"
	"testing"

	"github.com/heardof/heardof/algorithms"
	"github.com/heardof/heardof/rounds"
)

// A record holds the state and the messages, so this covers the encoding of all three.
func TestRecordsAreThoseOfTheLibrary(t *testing.T) {
	for _, name := range []string{"lastvoting", "chandratoueg", "twothirds", "onethirdrule", "uniformvoting", "ute", "ate"} {
		a, err := algorithms.Parse(name)
		if err != nil {
			t.Fatal(err)
		}
		m := machineFor(t, a, 4)
		var drivers []*rounds.Driver
		for p := range rounds.Process(m.N()) {
			drivers = append(drivers, m.Start(p, rounds.Value{byte(p % 3), 200}))
			if m.Traits().Coordinated {
				drivers[p].Join(400)
			}
		}
		for range 20 {
			for p, d := range drivers {
				sends := d.Advance().Sends
				if len(sends) == 0 {
					continue
				}
				own, library := rounds.RecordByLibrary(d)
				if !bytes.Equal(own, library) {
					t.Fatalf("%s: the record is\n%x, and go-msgpack's\n%x", name, own, library)
				}
				if resumed, err := m.Resume(rounds.Process(p), library); err != nil || resumed.State() != d.State() {
					t.Fatalf("%s: the record of %v does not lead back to it: %v", name, d.State(), err)
				}
				for _, o := range sends {
					if decoded, err := m.Decode(o.Encoded); err != nil || decoded != o.Message {
						t.Fatalf("%s: %v is decoded as %v, %v", name, o.Message, decoded, err)
					}
					for to := range o.To.All() {
						drivers[to].Deliver(rounds.Process(p), o.Round, o.Message)
					}
				}
			}
		}
		if !drivers[0].Decision().Valid {
			t.Errorf("%s has not decided", name)
		}
	}
}
