package execute

import (
	"bytes"
	"encoding/binary"
	"io"
	"strings"
	"testing"

	"github.com/heardof/heardof/log"
)

func key(i int) (k log.Key) {
	binary.BigEndian.PutUint64(k[:], uint64(i)+1)
	return k
}

type blank struct{}

func (blank) Apply(uint64, []byte) []byte    { return nil }
func (blank) Snapshot() (io.WriterTo, error) { return strings.NewReader(""), nil }
func (blank) Restore(io.Reader) error        { return nil }

func imageOf(t testing.TB, m *Machine) []byte {
	t.Helper()
	var b bytes.Buffer
	image, err := m.Image()
	if err == nil {
		err = image.Write(&b)
	}
	if err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func TestKeysExpireByCountAloneAndAlikeAfterARestore(t *testing.T) {
	m := New(blank{})
	for i := range KeyWindow + 10 {
		e, _ := m.keys.enter(key(i))
		m.keys.keep(e, []byte("result"))
	}
	restored := New(blank{})
	if err := restored.Restore(bytes.NewReader(imageOf(t, m))); err != nil {
		t.Fatal(err)
	}
	for _, m := range []*Machine{m, restored} {
		if e, fresh := m.keys.enter(key(10)); fresh || string(e.result) != "result" {
			t.Errorf("the oldest key in the window is fresh (%t), or has the result %q", fresh, e.result)
		}
		// Using it again did not renew it, so the next new key pushes it out.
		for _, i := range []int{9, 10} {
			if _, fresh := m.keys.enter(key(i)); !fresh {
				t.Errorf("key %d is still known", i)
			}
		}
		if len(m.keys.byKey) != KeyWindow || m.keys.bytes != (KeyWindow-2)*len("result") {
			t.Errorf("there are %d keys with %d bytes", len(m.keys.byKey), m.keys.bytes)
		}
	}
}

func TestLargeResultsAreDroppedButTheirKeysStay(t *testing.T) {
	var k keys
	for i, size := range []int{ResultBytes / 2, ResultBytes / 2, ResultBytes + 1, 1} {
		e, _ := k.enter(key(i))
		k.keep(e, make([]byte, size))
	}
	for i, known := range []bool{false, true, false, true} {
		if e, fresh := k.enter(key(i)); fresh || e.known != known {
			t.Errorf("key %d: fresh %t, result known %t", i, fresh, e.known)
		}
	}
}

// lagging is an FSM that stores no index for commands without an effect.
type lagging struct{ blank }

func (lagging) AppliedIndex() uint64 { return 3 }

func TestADurableFSMMayLeaveOutTheIndexOfACommandThatItRejected(t *testing.T) {
	image, m := imageOf(t, &Machine{fsm: blank{}, held: 5, last: 5}), New(lagging{})
	if err := m.Restore(bytes.NewReader(image)); err != nil || m.Index() != 5 {
		t.Errorf("it is at index %d: %v", m.Index(), err)
	}
}

func FuzzRestore(f *testing.F) {
	m := New(blank{})
	for i, result := range []string{"", "x"} {
		e, _ := m.keys.enter(key(i))
		m.keys.keep(e, []byte(result))
	}
	m.keys.enter(key(2))
	f.Add(imageOf(f, m))
	f.Fuzz(func(t *testing.T, image []byte) {
		m := New(blank{})
		if m.Restore(bytes.NewReader(image)) != nil {
			return
		}
		if again := imageOf(t, m); !bytes.HasPrefix(image, again) {
			t.Fatalf("%x came back as %x", image, again)
		}
	})
}
