package mux

import (
	"slices"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/bridge"
	"github.com/heardof/heardof/log"
)

func bindRecord(n int, name string, cluster byte) []byte {
	from := newIdentity(name, 1, log.Claim{Member: log.Member{Incarnation: 1}, Cluster: log.ClusterID{cluster}})
	return appendIdentity(appendNumber([]byte{recordBind}, n), from)
}

func numbers(kind byte, all ...int) []byte {
	record := []byte{kind}
	for _, n := range all {
		record = appendNumber(record, n)
	}
	return record
}

func messageRecord(n int, m *log.Message) []byte {
	return appendBytes(appendBytes(numbers(recordMessage, n), heads.Append(nil, m)), m.Data)
}

// feed gives frames from a host b to a host with the group g of cluster 1.
func feed(t *testing.T, l bridge.Lane, frames ...[]byte) (got []log.Message, err error) {
	inWorld(t, lan, func(w *world) {
		a := w.start("a")
		g := a.attachAs("g", log.Claim{Cluster: log.ClusterID{1}})
		s := carrier{a.Mux}.Accepted(log.Claim{Member: log.Member{ID: "b"}}, "", l)
		defer s.Close()
		for _, frame := range frames {
			if err = s.Take(frame); err != nil {
				break
			}
		}
		got = g.received()
	})
	return got, err
}

func TestBadRecordsCloseTheConnection(t *testing.T) {
	bound := bindRecord(0, "g", 1)
	for why, frame := range map[string][]byte{
		"a record of kind 0":        {0},
		"a record of kind 1":        {recordBeat},
		"a record of kind 11":       {recordPiece + 1},
		"cut short":                 bound[:20],
		"where the limit is 0":      bindRecord(1, "g", 1),
		"bad group name":            bindRecord(0, "", 1),
		"where the limit is 255":    bindRecord(0, strings.Repeat("g", MaxName+1), 1),
		"no group has the number 0": slices.Concat(bound, numbers(recordEnd, 0), messageRecord(0, beat(1))),
		"no group has the number 1": slices.Concat(bound, messageRecord(1, beat(1))),
		"decode":                    slices.Concat(bound, numbers(recordMessage, 0, 1, 1, 0)),
		"where the limit is 65536":  slices.Concat(bound, numbers(recordBegin, 0, maxHead+1, 0)),
		"where the limit is 681574": slices.Concat(bound, numbers(recordBegin, 0, 1, log.MaxData+1)),
		"begins inside another":     slices.Concat(bound, numbers(recordBegin, 0, 1, 1), messageRecord(0, beat(1))),
		"is part of no message":     slices.Concat(bound, numbers(recordBegin, 0, 1, 1), numbers(recordPiece, 0, 3, 0, 0, 0)),
		"part of no message":        slices.Concat(bound, numbers(recordPiece, 0, 0)),
		"of unfinished messages": slices.Concat(bound, bindRecord(1, "g", 1), bindRecord(2, "g", 1),
			numbers(recordBegin, 0, 1, log.MaxData), numbers(recordBegin, 1, 1, log.MaxData), numbers(recordBegin, 2, 1, log.MaxData)),
	} {
		if got, err := feed(t, bridge.Bulk, frame); err == nil || !strings.Contains(err.Error(), why) || len(got) > 0 {
			t.Errorf("got %d messages and the error %v, want %q", len(got), err, why)
		}
	}
}

// FuzzRecords checks that no frames cause a panic, and that none reach a group of another cluster.
func FuzzRecords(f *testing.F) {
	large := &item{head: heads.Append(nil, beat(1)), data: []byte("data")}
	pieces := appendPiece(appendPiece(nil, 0, large), 0, large)
	for _, cluster := range []byte{1, 2} {
		f.Add(true, bindRecord(0, "g", cluster), slices.Concat(messageRecord(0, beat(1)), numbers(recordHere, 0), numbers(recordEnd, 0)))
		f.Add(false, slices.Concat(bindRecord(0, "g", cluster), bindRecord(1, "x", 0)), slices.Concat(pieces, messageRecord(1, bulk(1, 9))))
	}
	f.Add(true, appendWord(appendWord(numbers(recordBeat, 3, 9), 1), 1), appendBytes([]byte{recordNote}, "note"))
	f.Add(true, appendBytes(appendWord([]byte{recordAbsent}, 1), "g"), appendIdentity(appendWord([]byte{recordRefusal}, 1), &identity{name: "g"}))
	f.Fuzz(func(t *testing.T, urgent bool, first, second []byte) {
		l := bridge.Bulk
		if urgent {
			l = bridge.Urgent
		}
		got, _ := feed(t, l, first, second)
		all, own := string(first)+string(second), log.ClusterID{1}
		if len(got) > 0 && !strings.Contains(all, string(own[:])) && !strings.Contains(all, string(make([]byte, len(own)))) {
			t.Fatalf("%d messages were delivered from another cluster", len(got))
		}
	})
}
