package wholenode

import (
	"slices"

	"github.com/heardof/heardof/internal/memnet"
	"github.com/heardof/heardof/rsm"
)

const port = 7000

// member is an ID in the cluster, as the operator knows it.
type member struct {
	id               string
	founder, replica bool
	host             *memnet.Host
	dir              *directory
	process          *process // nil while it is down
	// shelf has old copies of its directory, and directories that it has left.
	shelf []*directory
}

func (m *member) String() string { return m.id }

func (m *member) votes() bool  { return !m.replica }
func (m *member) up() bool     { return m.process != nil }
func (m *member) down() bool   { return m.process == nil }
func (m *member) intact() bool { return m.dir.intact.Load() }
func (m *member) hangs() bool {
	return m.up() && m.process.mount != nil && m.process.mount.hanging() != nil
}
func (m *member) works() bool { return m.up() && !m.hangs() }

// those returns the members that pass all tests.
func those(members []*member, tests ...func(*member) bool) []*member {
	return slices.DeleteFunc(slices.Clone(members), func(m *member) bool {
		return slices.ContainsFunc(tests, func(test func(*member) bool) bool { return !test(m) })
	})
}

func (w *world) voters() []*member { return those(w.members, (*member).votes) }

func (w *world) others(m *member) []*member {
	return those(w.members, func(other *member) bool { return other != m })
}

func (w *world) quorum() int { return w.quorumOf(len(w.voters())) }

// dispensable reports whether the others could readmit m if it lost its directory.
func (w *world) dispensable(m *member) bool {
	return len(those(w.others(m), (*member).votes, (*member).intact)) >= w.quorum()
}

func (w *world) addMember(finds finding) *member {
	m := &member{id: string(rune('a' + w.ids)), host: w.network.AddHost(), dir: w.emptyDirectory(finds)}
	w.ids++
	w.members = append(w.members, m)
	return m
}

// settings returns the part of a Config that tells a node of m's ID where the others are today.
func (w *world) settings(m *member, finds finding, at *memnet.Host) rsm.Config {
	cfg := rsm.Config{ID: m.id, NonVoter: m.replica}
	switch finds {
	case byFounders:
		cfg.Peers = addresses(w.founding)
	case byMembers:
		cfg.Peers = addresses(w.voters())
	case byStandby, byLastingStandby:
		cfg.Standby, cfg.StandbyAfterRemoval = true, finds == byLastingStandby
		return cfg
	case byJoin:
		for _, other := range w.others(m) {
			cfg.Join = append(cfg.Join, other.host.Addr(port))
		}
		return cfg
	}
	cfg.Peers[m.id] = at.Addr(port)
	return cfg
}

func addresses(members []*member) map[string]string {
	peers := map[string]string{}
	for _, m := range members {
		peers[m.id] = m.host.Addr(port)
	}
	return peers
}

// start runs m on its directory.
func (w *world) start(m *member) {
	if w.fleet != nil {
		w.fleet.startMember(w, m)
		return
	}
	p, err := w.launch(holder, m.host, m.dir, w.settings(m, m.dir.finds, m.host))
	if err != nil {
		w.giveUp(m.dir.promise(), "%s does not open: %v", m.id, err)
	}
	m.process = p
}

func (w *world) startVisitor(host *memnet.Host, dir *directory, cfg rsm.Config) *process {
	p, err := w.launch(visitor, host, dir, cfg)
	if err != nil {
		w.giveUp(ComesBack, "%s does not open on an empty or old directory: %v", cfg.ID, err)
	}
	return p
}

// stop ends m's process, if it has one, in any way.
func (w *world) stop(m *member) { w.stopBy(m, pick(w.dice, shutDown, shutDown, killed, poweredOff)) }

func (w *world) stopBy(m *member, how ending) {
	switch {
	case m.down():
	case w.fleet != nil:
		w.fleet.stopMember(w, m, how)
	default:
		w.halt(m.process, how)
		m.process = nil
	}
}

// exchange stops m and gives it another directory. The old one goes on the shelf.
func (w *world) exchange(m *member, dir *directory) {
	w.stop(m)
	if m.dir.intact.Swap(false) {
		m.shelf = append(m.shelf, m.dir)
	}
	m.dir = dir
}
