package kv

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func apply(t *testing.T, f *FSM, index uint64, cmd []byte) Result {
	t.Helper()
	r, err := DecodeResult(f.Apply(index, cmd))
	if err != nil || !r.Answers(cmd) {
		t.Fatalf("%.40q gave %+v; error: %v", cmd, r, err)
	}
	r.Checksum = 0
	return r
}

func put(key, value string) []byte { return Command{Op: Put, Key: key, Value: []byte(value)}.Encode() }

func dump(t *testing.T, f *FSM) []byte {
	t.Helper()
	s, err := f.Snapshot()
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	if n, err := s.WriteTo(&out); err != nil || n != int64(out.Len()) {
		t.Fatalf("WriteTo = %d, %v, having written %d bytes", n, err, out.Len())
	}
	return out.Bytes()
}

// Logs and snapshots outlive the release that wrote them.
func TestEncodingsStayTheSame(t *testing.T) {
	f := New()
	cmd := Command{Op: Put, Key: "k", Value: []byte("v"), IfNoneMatch: &Match{Indexes: []uint64{3}}}.Encode()
	for _, c := range []struct {
		got  []byte
		want string
	}{
		{cmd, "\x01\x00\x00\x00\x25\x00\x00\x00\x01" + "\x83\xa3key\xa1k\xa2op\xa3put\xa6unless\x82\xa3any\xc2\xa7indexes\x91\x03" + "v"},
		{f.Apply(7, cmd), "\x01\x00\x00\x00\x11\x00\x00\x00\x00" + "\x82\xa5index\x07\xa3sum\xce\xc9\x21\x9a\xdf"},
		{dump(t, f), "\x01\x00\x00\x00\x01\x00\x00\x00\x00\x01" + "\x01\x00\x00\x00\x0e\x00\x00\x00\x01" + "\x82\xa5index\x07\xa3key\xa1k" + "v"},
	} {
		if string(c.got) != c.want {
			t.Errorf("encoded %q, want %q", c.got, c.want)
		}
	}
}

func TestUnknownCommandIsRefusedAndChangesNothing(t *testing.T) {
	f := New()
	f.Apply(1, put("k", "v"))
	before, whole := dump(t, f), put("k", "other")
	commands := [][]byte{
		[]byte("hello"),
		Command{Op: "append", Key: "k"}.Encode(),
		append([]byte{version + 1}, whole[1:]...),
		encode(map[string]any{"op": Delete, "key": "k", "ttl": 5}, nil), // a field of some later release
		[]byte("\x01\xff\xff\xff\xff\xff\xff\xff\xff"),                  // lengths with nothing behind them
	}
	for n := range whole {
		commands = append(commands, whole[:n])
	}
	for i, cmd := range commands {
		if r := apply(t, f, uint64(2+i), cmd); r.Refusal != UnknownCommand {
			t.Errorf("%q gave %+v", cmd, r)
		}
	}
	if !bytes.Equal(dump(t, f), before) {
		t.Error("the state changed")
	}
}

func TestStateHashFollowsTheStateAndNotItsHistory(t *testing.T) {
	f, restored, seen := New(), New(), map[uint64]bool{0: true}
	restored.Apply(1, put("left over", ""))
	for i, cmd := range [][]byte{
		put("a", "1"), put("b", ""), put("a", "1"), Command{Op: Incr, Key: "a"}.Encode(), Command{Op: Delete, Key: "b"}.Encode(),
	} {
		f.Apply(uint64(2*i+1), cmd)
		f.Apply(uint64(2*i+2), Command{Op: Delete, Key: "absent"}.Encode())
		if err := restored.Restore(bytes.NewReader(dump(t, f))); err != nil || restored.StateHash() != f.StateHash() || seen[f.StateHash()] {
			t.Errorf("after command %d the hash is %x, and %x once restored; error: %v", i, f.StateHash(), restored.StateHash(), err)
		}
		seen[f.StateHash()] = true
	}
	one, other := New(), New()
	one.Apply(1, put("k", "v"))
	if other.Apply(1, put("k", "w")); one.StateHash() == other.StateHash() {
		t.Error("the hash ignores values")
	}
}

func TestApplyKeepsNoPartOfTheCommand(t *testing.T) {
	f, cmd := New(), put("key", "value")
	f.Apply(1, cmd)
	clear(cmd)
	if e, _ := f.Get("key"); string(e.Value) != "value" {
		t.Errorf("got %+v", e)
	}
}

func TestLargeValueIsCopiedOnce(t *testing.T) {
	const size = 16 << 20
	f, cmd := New(), Command{Op: Put, Key: "k", Value: make([]byte, size)}.Encode()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f.Apply(1, cmd)
	runtime.ReadMemStats(&after)
	if e, _ := f.Get("k"); len(e.Value) != size || after.TotalAlloc-before.TotalAlloc >= 2*size {
		t.Errorf("allocated %d bytes to store %d of %d", after.TotalAlloc-before.TotalAlloc, len(e.Value), size)
	}
}

func TestIncr(t *testing.T) {
	incr := Command{Op: Incr, Key: "n"}.Encode()
	if r := apply(t, New(), 2, incr); r != (Result{Index: 2, Count: 1}) {
		t.Errorf("a missing key gave %+v", r)
	}
	for value, want := range map[string]Result{
		"41":                   {Index: 2, Count: 42},
		"-1":                   {Index: 2},
		"9223372036854775806":  {Index: 2, Count: 9223372036854775807},
		"9223372036854775807":  {Refusal: Overflow},
		"99999999999999999999": {Refusal: Overflow},
		"":                     {Refusal: NotANumber},
		"1.5":                  {Refusal: NotANumber},
	} {
		f := New()
		f.Apply(1, put("n", value))
		got, stored := apply(t, f, 2, incr), value
		if want.Refusal == "" {
			stored = fmt.Sprint(want.Count)
		}
		if e, _ := f.Get("n"); got != want || string(e.Value) != stored {
			t.Errorf("%q gave %+v and left %q, want %+v and %q", value, got, e.Value, want, stored)
		}
	}
}

func TestList(t *testing.T) {
	f := New()
	for i, key := range []string{"b/2", "a", "b", "c", "b/1", "b\x00"} {
		f.Apply(uint64(i+1), put(key, ""))
	}
	for _, c := range []struct {
		prefix, after string
		limit         int
		want          []string
	}{
		{"", "", 9, []string{"a", "b", "b\x00", "b/1", "b/2", "c"}},
		{"", "b", 2, []string{"b\x00", "b/1"}},
		{"b", "", 1, []string{"b"}},
		{"b/", "a", 9, []string{"b/1", "b/2"}},
		{"b/", "b/1", 9, []string{"b/2"}},
		{"a", "b", 9, nil},
	} {
		if got := f.List(c.prefix, c.after, c.limit); !slices.Equal(got, c.want) {
			t.Errorf("List(%q, %q, %d) = %q, want %q", c.prefix, c.after, c.limit, got, c.want)
		}
	}
}

func TestSnapshotIsUnmovedByLaterCommands(t *testing.T) {
	const keys = 1000
	f := New()
	for i := range uint64(keys) {
		f.Apply(i+1, put(fmt.Sprint(i), strings.Repeat("x", int(i))))
	}
	want := dump(t, f)
	view, err := f.Snapshot()
	if err != nil {
		t.Fatal(err)
	}
	r, w := io.Pipe()
	go func() {
		_, err := view.WriteTo(w)
		w.CloseWithError(err)
	}()
	restored, done := New(), make(chan error)
	restored.Apply(1, put("left over", ""))
	go func() { done <- restored.Restore(r) }()
	for i := range uint64(keys) {
		f.Apply(keys+i+1, Command{Op: Delete, Key: fmt.Sprint(i)}.Encode())
	}
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(dump(t, restored), want) {
		t.Error("the restored state is not the one at the time of Snapshot")
	}
	if left := f.List("", "", keys); len(left) != 0 {
		t.Errorf("%d keys outlived their deletion", len(left))
	}
}

func TestRestoreRefusesATruncatedOrNewerSnapshot(t *testing.T) {
	source, f := New(), New()
	source.Apply(1, put("a", "1"))
	source.Apply(2, put("b", "2"))
	f.Apply(1, put("kept", "yes"))
	whole, before := dump(t, source), dump(t, f)
	for n := range whole {
		if f.Restore(bytes.NewReader(whole[:n])) == nil {
			t.Errorf("restored from %d of %d bytes", n, len(whole))
		}
	}
	whole[0]++
	if err := f.Restore(bytes.NewReader(whole)); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a newer snapshot gave %v", err)
	}
	if !bytes.Equal(dump(t, f), before) {
		t.Error("the state changed")
	}
}

func TestSnapshotReportsAFailedWrite(t *testing.T) {
	view, err := New().Snapshot()
	if err != nil {
		t.Fatal(err)
	}
	r, w := io.Pipe()
	full := errors.New("disk full")
	r.CloseWithError(full)
	if _, err := view.WriteTo(w); !errors.Is(err, full) {
		t.Errorf("got %v", err)
	}
}
