package rsm

import (
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

func TestADeadMemberIsRemovedDownToMinVotersAndLearnsOfIt(t *testing.T) {
	t.Parallel()
	virtually(t, 4, lan, func(t *testing.T, v *virtual) {
		v.each(func(cfg *Config) { cfg.RemoveAfter, cfg.FailureTimeout = minRemoveAfter, time.Second })
		v.up()
		coordinator := v.nodes[v.coordinator()]
		followers := others(v.ids, v.coordinator())
		v.stop(followers[0])
		began := time.Now()
		receiveUntil(t, coordinator.Watch(t.Context()), func(st Status) bool { return len(st.Members) == 3 })
		if took := time.Since(began); took < minRemoveAfter || took > minRemoveAfter+10*time.Second {
			t.Errorf("the removal took %v", took)
		}
		v.awaitLog("will be removed unless it returns")
		v.awaitLog(`msg="removed a dead member" node=` + coordinator.cfg.ID + " member=" + followers[0])
		v.start(followers[0])
		wantError(t, v.awaitStop(followers[0]), "", ErrRemoved)

		v.stop(followers[1])
		v.awaitLog("2 voters would be left, and the least is 3")
		var removals, held uint64
		for _, id := range v.live() {
			stats := v.nodes[id].Stats()
			removals, held = removals+stats.Removals, held+stats.RemovalsHeld
		}
		if members := len(coordinator.Status().Members); removals != 1 || held != 1 || members != 3 {
			t.Errorf("%d removals and %d holds have left %d members", removals, held, members)
		}
	})
}

func TestBadSettingsForRemovalsAreRefused(t *testing.T) {
	t.Parallel()
	for text, cfg := range map[string]Config{
		"RemoveAfter is 29s, but must be zero for off or at least 30s": {RemoveAfter: 29 * time.Second},
		"RemoveAfter is -1h0m0s": {RemoveAfter: -time.Hour},
		"or at least 1m40s":      {RemoveAfter: time.Minute, FailureTimeout: 5 * time.Second},
		"MinVoters is -1":        {MinVoters: -1},
		"MinVoters is 65":        {MinVoters: 65},
	} {
		cfg.ID, cfg.Dir, cfg.Peers = "a", t.TempDir(), map[string]string{"a": testkit.Address(t)}
		_, err := Open(cfg, &journal{})
		wantError(t, err, text)
	}
}
