package peers_test

import (
	"testing"

	pt "github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/wire"
)

func TestAMessageThatTheFirstReleaseHasPassedOnDoesNotEndALink(t *testing.T) {
	f := pt.New(t, "a b c")
	f.Hear("b", wire.Beat{})
	old := f.Heartbeat(wire.Beat{})
	old.Seal, old.Protocol, old.Past = 0, 0, nil
	f.HearMessage("c", old)
	f.Peer("b").Judge(&wire.Message{Kind: wire.KindRound, Life: wire.Life{Session: pt.PeerSession}, Detour: &wire.Detour{}})

	var b wire.Beat
	f.Peers.Draft(&b)
	f.Peers.Beat(&b)
	sent := f.Sent("Beat>b Beat>c")
	pt.Equal(t, "the start of b's that is listened to", sent[0].Session, pt.PeerSession)
	pt.True(t, "b is sent the Past, with which its own record becomes exact again", sent[0].Past != nil)
}
