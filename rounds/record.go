package rounds

import (
	"fmt"

	"github.com/heardof/heardof/internal/codec"
)

// record is the stored form of a Driver: the latest round in which it spoke,
// its state at the start of that round, and what it may have to say again.
type record struct {
	Round uint64
	State []byte
	Sent  []sentRecord
}

type sentRecord struct {
	Round   uint64
	To      Set
	Message []byte
}

var records codec.Of[record]

// drafts are records whose memory serves again.
var drafts codec.Pool[record]

func (d *Driver) record() []byte {
	r := drafts.Get()
	defer drafts.Put(r)
	r.Round, r.State, r.Sent = d.round, d.process.appendState(d, r.State[:0]), r.Sent[:0]
	for _, s := range d.sent {
		r.Sent = append(r.Sent, sentRecord{s.Round, s.To, s.Encoded})
	}
	defer clear(r.Sent)
	return records.Encode(r)
}

// Resume returns the driver that wrote a [Progress] record. What it had heard is
// lost, its own messages included: deliver those of [Driver.Sent] again.
func (m *Machine) Resume(self Process, data []byte) (*Driver, error) {
	r, err := codec.Decode[record](data)
	if err != nil {
		return nil, fmt.Errorf("record of %s: %w", m.name, err)
	}
	d := m.Start(self, Value{})
	d.round, d.spoken = r.Round, true
	if err := d.process.decodeState(d, r.State); err != nil {
		return nil, fmt.Errorf("state of %s: %w", m.name, err)
	}
	for _, s := range r.Sent {
		msg, err := m.Decode(s.Message)
		if err != nil {
			return nil, fmt.Errorf("message of %s: %w", m.name, err)
		}
		d.sent = append(d.sent, Outgoing{Round: s.Round, To: s.To, Message: msg, Encoded: s.Message})
	}
	if m.traits.Coordinated {
		d.process.recorded(d, (d.round/m.steps+1)*m.steps)
	}
	return d, nil
}
