package rounds

import (
	"reflect"

	"github.com/heardof/heardof/internal/codec"
)

func byLibrary(typed any) []byte {
	p := reflect.New(reflect.TypeOf(typed))
	p.Elem().Set(reflect.ValueOf(typed))
	pointer := p.Interface()
	return codec.Append(nil, &pointer)
}

// RecordByLibrary returns d's record as the driver encodes it, and as go-msgpack alone does.
func RecordByLibrary(d *Driver) (own, library []byte) {
	r := record{Round: d.round, State: byLibrary(d.State().typed)}
	for _, s := range d.sent {
		r.Sent = append(r.Sent, sentRecord{s.Round, s.To, byLibrary(s.Message.typed)})
	}
	return d.record(), codec.Append(nil, &r)
}
