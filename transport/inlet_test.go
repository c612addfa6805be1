package transport

import (
	"bytes"
	"encoding/binary"
	"io"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/log"
)

func TestDownFollowsTheLastReceive(t *testing.T) {
	a, addr := startAlone(t)
	conn := dialAsB(t, addr, laneUrgent)
	writeFrames(t, conn, beat(1), beat(2))
	// Closing with the receipt unread would reset the connection.
	_, err := io.ReadFull(conn, make([]byte, receiptSize))
	testkit.Must(t, err)
	testkit.Must(t, conn.Close())
	a.expect(t, 1)
	a.expect(t, 2)
	a.expectDown(t, "b")
}

func TestAReplacedConnectionFinishesFirstAndIsNotDown(t *testing.T) {
	entered, release := make(chan struct{}, 1), make(chan struct{})
	a, addr := startAlone(t, func(c *Config, _ *timing) {
		receive := c.Receive
		c.Receive = func(from log.Member, msgs []log.Message) {
			if msgs[0].Slot == 1 {
				signal(entered)
				select {
				case <-release:
				case <-t.Context().Done():
				}
			}
			receive(from, msgs)
		}
	})
	old := dialAsB(t, addr, laneUrgent)
	writeFrames(t, old, beat(1))
	testkit.Receive(t, entered)
	writeFrames(t, dialAsB(t, addr, laneUrgent), beat(2))
	awaitClosed(t, old)
	close(release)
	a.expect(t, 1)
	a.expect(t, 2)
}

func TestAnAbandonedHandshakeReplacesNothing(t *testing.T) {
	a, addr := startAlone(t)
	live := dialAsB(t, addr, laneUrgent)
	writeFrames(t, live, beat(1))
	a.expect(t, 1)

	abandoned, _ := greet(t, addr, helloFromB(laneUrgent))
	testkit.Must(t, writeGreeting(abandoned, "", &verdict{Refusal: "second thoughts"}))
	a.logs.await(t, `refused by "b": second thoughts`)
	writeFrames(t, live, beat(2))
	a.expect(t, 2)
}

func TestReceiptsCountTheBytesRead(t *testing.T) {
	_, addr := startAlone(t)
	conn := dialAsB(t, addr, laneBulk)
	var sent bytes.Buffer
	writeFrames(t, io.MultiWriter(conn, &sent), batch(1, 100))
	for read := uint64(0); read != uint64(sent.Len()); {
		testkit.Must(t, binary.Read(conn, binary.BigEndian, &read))
	}
}

func TestADamagedFrameEndsTheConnection(t *testing.T) {
	a, addr := startAlone(t)
	conn := dialAsB(t, addr, laneUrgent)
	frame := encode(t, beat(1))
	frame[len(frame)-1] ^= 1
	_, err := conn.Write(frame)
	testkit.Must(t, err)
	awaitClosed(t, conn)
	a.expectDown(t, "b")
	a.logs.await(t, "the content fails its checksum")
}
