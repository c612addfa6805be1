package kv

import (
	"bytes"
	"testing"
	"time"
)

func erasOf(t *testing.T, f *FSM) Eras {
	t.Helper()
	eras, err := f.Eras()
	if err != nil {
		t.Fatal(err)
	}
	return eras
}

func TestEras(t *testing.T) {
	f := New()
	for i, c := range []struct{ after, micros uint64 }{{10, 1000}, {20, 5000}, {30, 4000}} {
		cluster := "abc"[i : i+1]
		if erasOf(t, f).BegunBy(cluster) {
			t.Errorf("cluster %s has an era before it began one", cluster)
		}
		cmd := erasOf(t, f).Begin(cluster, c.after, time.UnixMicro(int64(c.micros)))
		first, second := apply(t, f, c.after+1, cmd.Encode()), apply(t, f, c.after+2, cmd.Encode())
		if begun := erasOf(t, f).BegunBy(cluster); !begun || first.Refusal != "" || second.Refusal != ConditionFailed {
			t.Errorf("%+v gave %+v and %+v; begun: %v", c, first, second, begun)
		}
	}
	const stored = "\x01\x00\x00\x00\x55\x00\x00\x00\x00\x93" +
		"\x83\xa5after\x0a\xa7cluster\xa1a\xa6offset\xcd\x03\xe8" +
		"\x83\xa5after\x14\xa7cluster\xa1b\xa6offset\xcd\x13\x88" +
		"\x83\xa5after\x1e\xa7cluster\xa1c\xa6offset\xcd\x23\x28"
	if e, _ := f.Get(erasKey); string(e.Value) != stored || len(f.List("", "", 9)) > 0 {
		t.Errorf("the eras are stored as %q, and the keys are %q", e.Value, f.List("", "", 9))
	}
	restored := New()
	if err := restored.Restore(bytes.NewReader(dump(t, f))); err != nil {
		t.Fatal(err)
	}
	eras := erasOf(t, restored)
	for index, tag := range map[uint64]uint64{1: 1, 10: 10, 11: 1011, 20: 1020, 21: 5021, 31: 9031} {
		if back, ok := eras.Index(tag); eras.Tag(index) != tag || back != index || !ok {
			t.Errorf("index %d has the tag %d, and %d gives %d, %v", index, eras.Tag(index), tag, back, ok)
		}
	}
	for _, lost := range []uint64{11, 1010, 1021, 5031, 9030} {
		if index, ok := eras.Index(lost); ok {
			t.Errorf("the tag %d gives the index %d", lost, index)
		}
	}
}

// Results are remembered under idempotency keys, so the placeholder's must stay recognizable.
func TestPlaceholderStaysTheSame(t *testing.T) {
	const want = "\x01\x00\x00\x00\x15\x00\x00\x00\x00\x82\xa3key\xa0\xa2op\xabplaceholder"
	if r, err := DecodeResult(New().Apply(1, []byte(want))); err != nil || !r.IsPlaceholder() {
		t.Errorf("%q gave %+v; error: %v", Placeholder(), r, err)
	}
}
