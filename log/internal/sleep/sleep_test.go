package sleep

import (
	"testing"

	"github.com/heardof/heardof/log/internal/parttest"
	"github.com/heardof/heardof/log/internal/peers"
	"github.com/heardof/heardof/log/internal/wire"
)

// script is a watched replica a, with the peers b and c.
type script struct {
	*parttest.Fixture
	sleep   *Sleep
	self    Self
	serials map[string]uint64 // of its last heartbeat to each
}

// drowsy returns a replica without work whose peers are awake.
func drowsy(t *testing.T) *script {
	f := parttest.Unformed(t, peers.Config{Watched: true})
	f.Enter(parttest.Configuration(1, "a b c"), parttest.Resolve)
	s := &script{Fixture: f, sleep: New(f.Out, f.Peers), self: Self{Led: true}, serials: map[string]uint64{}}
	s.hear("b", peers.Awake, 0)
	s.hear("c", peers.Awake, 0)
	parttest.Equal(t, "ticks until it is drowsy", s.TicksUntil(func() bool { return s.flush() == peers.Drowsy }), 1+quietTicks)
	s.Out.Messages = nil
	return s
}

func asleep(t *testing.T) *script {
	s := drowsy(t)
	s.hear("b", peers.Drowsy, 0)
	s.hear("c", peers.Drowsy, 0)
	s.want(peers.Asleep, "")
	return s
}

// hear takes in one heartbeat that repeats the replica's latest serial number.
func (s *script) hear(name string, a peers.Alertness, decided uint64) {
	m := s.Heartbeat(wire.Beat{Decided: decided})
	m.Phase, m.Round = uint64(a), s.serials[name]
	s.HearMessage(name, m)
	s.Silence(name)
	for _, p := range s.Peers.All() {
		p.Meta.Session = p.Holder() // its roster has come
	}
	s.flush()
}

func (s *script) flush() peers.Alertness {
	b := wire.Beat{}
	s.Peers.Draft(&b)
	s.sleep.Judge(s.self)
	s.Peers.Beat(&b)
	for _, e := range s.Out.Messages {
		s.serials[e.To] = e.Message.Slot
	}
	return s.Peers.Alertness()
}

func (s *script) want(a peers.Alertness, sent string) []wire.Message {
	s.Helper()
	parttest.Equal(s.T, "alertness", s.flush(), a)
	return s.Sent(sent)
}

func TestASleeperAnswersADrowsyPeerOnceAndASleepingOneNever(t *testing.T) {
	s := asleep(t)
	s.hear("b", peers.Drowsy, 0)
	parttest.Equal(t, "the answer", s.want(peers.Asleep, "Beat>b")[0].Phase, uint64(peers.Asleep))
	s.hear("b", peers.Asleep, 0)
	s.want(peers.Asleep, "")
}

func TestAPeerThatIsAwakeMakesASleeperOnlyDrowsy(t *testing.T) {
	s := asleep(t)
	s.hear("b", peers.Awake, 0)
	s.want(peers.Drowsy, "")
	s.Ticks(s.sleep.Rest())
	parttest.Equal(t, "its heartbeat", s.want(peers.Drowsy, "Beat>b Beat>c")[0].Phase, uint64(peers.Drowsy))
}

func TestAPeerThatIsAheadWakesASleeper(t *testing.T) {
	s := asleep(t)
	s.hear("b", peers.Asleep, 1)
	s.want(peers.Awake, "")
	parttest.Equal(t, "rest", s.sleep.Rest(), 1)
}

func TestAReplicaWaitsForAPeerThatIsBehindOrLacksItsNews(t *testing.T) {
	s := drowsy(t)
	s.hear("b", peers.Drowsy, 0)
	s.serials["c"]--
	s.hear("c", peers.Drowsy, 0)
	s.want(peers.Drowsy, "")

	s = asleep(t)
	s.self.Decided = 1
	s.want(peers.Awake, "")
	s.Ticks(quietTicks)
	s.want(peers.Drowsy, "")
}

func TestWorkKeepsAReplicaAwakeOnlyWhileItHasAQuorum(t *testing.T) {
	s := asleep(t)
	s.self.Working = true
	s.want(peers.Awake, "")
	s.Crash("b c")
	s.self.Led, s.self.Starved = false, true
	parttest.Equal(t, "ticks until it sleeps", s.TicksUntil(func() bool { return s.flush() == peers.Asleep }), 1+quietTicks)
}
