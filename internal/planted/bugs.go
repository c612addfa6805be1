package main

// safety names the simulator's properties that only a broken protocol violates.
const safety = "agreement|irrevocability|durability|one voice|reduction|assertion"

var bugs = []bug{
	{
		"quorum-too-small", "algorithms/lastvoting.go",
		"in.Len() >= a.majority {\n\t\ts.Ready = true", "in.Len() >= a.majority-1 {\n\t\ts.Ready = true",
		[]detector{checker("lastvoting", "3")},
	},
	{
		"two-thirds-as-majority", "algorithms/twothirds.go",
		"2*n/3 + 1", "n/2 + 1",
		[]detector{checker("twothirds", "5"), simulator("twothirds-5", safety)},
	},
	{
		"no-ops-not-ranked", "algorithms/lastvoting.go",
		"if m.Timestamp > best.Timestamp ||", "if m.X == (rounds.Value{}) {\ncontinue\n}\nif m.Timestamp > best.Timestamp ||",
		[]detector{checker("lastvoting", "3"), simulator("lastvoting-3", safety)},
	},
	{
		"u-waits-without-alpha", "algorithms/ute.go",
		"\tif a.wait1 > n {", "a.wait0, a.wait1 = a.wait0-a.alpha, a.wait1-a.alpha\nif a.wait1 > n {",
		[]detector{checker("ute:alpha=1", "5")},
	},
	{
		"u-round-times-out", "rounds/driver.go",
		"func (d *Driver) Sent() []Outgoing { return d.sent }",
		`func (d *Driver) Sent() []Outgoing {
			c := d.machine.Context(d.self, d.round)
			d.process.update(d, c)
			d.enter(d.round + 1)
			return d.sent
		}`,
		[]detector{simulator("ute-3", safety)},
	},
	{
		"skipping-and-adopting", "rounds/driver.go",
		"\t\tcase Adopt:\n", "case Adopt:\nif from%2 == 0 {\nd.skipTo(round)\nbreak\n}\n",
		[]detector{simulator("twothirds-4", safety)},
	},
	{
		"send-before-sync", "log/internal/slots/instance.go",
		"\t\tg := ss.gateOf(s)\n", "g := gate.Gate(0)\n",
		[]detector{simulator("lastvoting-3", safety), simulator("ute-3", safety)},
	},
	{
		"sleep-before-storing", "log/internal/sleep/sleep.go",
		"!s.Quiet() || self.Unsaved", "!s.Quiet()",
		[]detector{simulator("lastvoting-3", "sleep")},
	},
	{
		"connected-ignored", "log/heartbeat.go",
		"if r.peers.Connected(id); r.forming", "if r.forming",
		[]detector{simulator("lastvoting-3", "sleep|progress")},
	},
	{
		"vote-without-batch", "log/internal/slots/instance.go",
		"for _, v := range p.Values {", "for _, v := range p.Values[:0] {",
		[]detector{simulator("lastvoting-3", "durability")},
	},
	{
		"forgotten-promise", "log/internal/slots/recovery.go",
		"ss.phase = promise.Phase", "ss.phase = 0",
		[]detector{simulator("lastvoting-3", safety)},
	},
	{
		"reused-phase", "log/internal/slots/phase.go",
		"for phase++; e.", "for ; e.",
		[]detector{simulator("lastvoting-3", safety)},
	},
	{
		"promise-hides-votes", "log/internal/slots/phase.go",
		"Slot: ss.top + 1,", "Slot: ss.decided + 1,",
		[]detector{simulator("lastvoting-3", safety)},
	},
	{
		"lost-deduplication", "log/internal/ledger/ledger.go",
		"\t\ts.record(id)\n", "",
		[]detector{simulator("lastvoting-3", "exactly-once")},
	},
	{
		"submissions-out-of-order", "log/internal/ledger/ledger.go",
		" || !s.inTurn(b) {", " {",
		[]detector{simulator("lastvoting-3", "order")},
	},
	{
		"stale-term-applied", "internal/term/term.go",
		"case given == 0 || given == current:", "case given <= current:",
		[]detector{simulator("lastvoting-3", "fencing")},
	},
	{
		"term-before-its-slot-is-applied", "log/internal/terms/terms.go",
		" || self.Applied < h.slot {", " {",
		[]detector{simulator("lastvoting-3", "fencing")},
	},
	{
		"term-held-after-the-next", "log/internal/terms/terms.go",
		"self.Current.By != own", "self.Current.By.Session < own.Session",
		// Under a coordinated algorithm, the round that decides a later term also deposes the holder.
		[]detector{simulator("twothirds-4", "fencing")},
	},
	{
		"read-without-quorum", "log/internal/reads/reads.go",
		">= rs.peers.Epoch().Quorum {", ">= rs.peers.Epoch().Quorum-1 {",
		[]detector{simulator("lastvoting-3", "linearizable reads")},
	},
	{
		"one-witness", "log/internal/slots/decide.go",
		"witnesses > corruptions &&", "witnesses > 0 &&",
		[]detector{simulator("ute:alpha=1-5", safety)},
	},
	{
		"retires-too-soon", "log/internal/slots/commit.go",
		"Corruptions > 0 && ss.retired < upTo {", "Corruptions < 0 {",
		[]detector{simulator("ute:alpha=1-5", "progress")},
	},
	{
		"digest-not-checked", "log/internal/ledger/bundle.go",
		"return Digest(batch) == v && WellFormed(batch)", "return WellFormed(batch)",
		[]detector{simulator("ute:alpha=1-5", "integrity|agreement|exactly-once")},
	},
	{
		"stored-digest-not-checked", "log/internal/ledger/bundle.go",
		"if Digest(d.Data) != d.Value {", "if d.Slot == 0 {",
		[]detector{simulator("lastvoting-3", "integrity|agreement|exactly-once")},
	},
	{
		"change-takes-effect-early", "log/internal/ledger/ledger.go",
		"c.From = slot + members.Window", "c.From = slot + 1",
		[]detector{simulator("lastvoting-[2-5]", safety+"|configuration")},
	},
	{
		"read-outlives-its-epoch", "log/commit.go",
		"\tr.restartReads()\n", "",
		[]detector{simulator("lastvoting-3", "linearizable reads|progress")},
	},
	{
		"mending-replica-votes", "log/commit.go",
		"r.roster.Enter(c, r.mending == nil)", "r.roster.Enter(c, true)",
		[]detector{simulator("lastvoting-3", safety+"|linearizable reads")},
	},
	{
		"rollback-unnoticed", "log/internal/standing/record.go",
		"case !r.continuedBy(v):", "case false:",
		[]detector{simulator("lastvoting-3", safety+"|progress")},
	},
	{
		"old-copy-catches-up", "log/internal/standing/record.go",
		"\tcase !r.continuedBy(v):\n", "case v.Session > r.Holder.Session && v.Began >= r.Holder.Writes:\nj, r.Holder, r.Exact = Successor, v.Start, false\ncase !r.continuedBy(v):\n",
		[]detector{simulator("lastvoting-3", safety)},
	},
	{
		"witness-drops-what-a-voter-lacks", "log/internal/witness/trail.go",
		"(m.slot > least &&", "(m.slot > most &&",
		[]detector{witnessed("lastvoting-3", "witness")},
	},
	{
		"witness-drops-the-only-copy", "log/internal/witness/trail.go",
		"min(most, w.disk.Stable()", "min(most+64, w.disk.Stable()",
		[]detector{witnessed("lastvoting-3", "witness")},
	},
	{
		"copy-spoils-its-original", "log/internal/standing/record.go",
		"\t\treturn Rival, false\n", "r.Vote.Writes = math.MaxUint64\nreturn Rival, false\n",
		[]detector{simulator("lastvoting-3", "standing")},
	},
	{
		"copy-evicts-its-original", "log/internal/standing/record.go",
		"case held:", "case held && v.Session < r.Holder.Session:",
		[]detector{simulator("lastvoting-3", safety+"|standing")},
	},
	{
		"seal-not-checked", "log/internal/wire/seal.go",
		"first := m.Seal == 0 || ", "first := m.Seal == 0 || m.Epoch != 0 || ",
		[]detector{simulator("lastvoting-3", safety+"|standing|progress|configuration")},
	},
	{
		"swap-without-barrier", "log/internal/standing/admission.go",
		"*a = Admission{newcomer: earned}\n\t\treturn Barrier", "*a = Admission{newcomer: earned, changing: true}\nreturn Change",
		[]detector{simulator("lastvoting-3", "progress")},
	},
	{
		"ready-before-the-swap", "log/status.go",
		"st.Current && r.readiness.Placed()", "st.Current && st.Member",
		[]detector{simulator("lastvoting-3", "readiness"), wholeNodes("ready-next|ready-member")},
	},
	{
		"ready-before-catching-up", "log/status.go",
		"= r.current(led),", "= led && r.slots.Applied() >= r.learner.Lately(),",
		[]detector{simulator("lastvoting-3", "readiness")},
	},
	{
		"any-cluster-will-do", "log/internal/forming/meeting.go",
		"case !pin.IsZero(), f.cfg.Mode == Join, len(ids) == 0:", "case len(ids) >= 0:",
		[]detector{wholeNodes("right-cluster")},
	},
	{
		"second-cluster-goes-on", "log/internal/identity/fate.go",
		"|| founder(caller.Member.ID) {", "|| true {",
		[]detector{wholeNodes("one-cluster")},
	},
	{
		"dead-lane-unnoticed", "log/internal/lane/watch.go",
		"bool { return w.broken }", "bool { return false }",
		[]detector{simulator("lastvoting-3", "progress"), wholeNodes("serves")},
	},
	{
		"divergence-forgotten", "log/internal/identity/start.go",
		"(record.Fate == standing.Diverged && cfg.TolerateDivergence)", "record.Fate == standing.Diverged",
		[]detector{simulator("lastvoting-3", "standing")},
	},
	{
		"snapshot-empties-the-backlog", "log/internal/slots/commit.go",
		"ss.applied < ss.forgotten || ", "",
		[]detector{simulator("lastvoting-3", "backpressure")},
	},
	{
		"snapshot-discarded-early", "log/internal/snapshots/snapshots.go",
		"!k.disk.Passed(o.gate) || ", "",
		[]detector{simulator("lastvoting-3", "durability")},
	},
	{
		"snapshot-forgets-sessions", "log/internal/ledger/ledger.go",
		"\tl.state = s\n", "for i := range s.Sessions {\ns.Sessions[i].Floor = 0\n}\nl.state = s\n",
		[]detector{simulator("lastvoting-3", "exactly-once|agreement")},
	},
	{
		"snapshot-forgets-keys", "internal/execute/image.go",
		"m.keys, m.last, m.audit = restored, ", "m.keys, m.last, m.audit = m.keys.emptied(), ",
		[]detector{simulator("lastvoting-3", "exactly-once")},
	},
	{
		"expired-key-remembered", "internal/execute/keys.go",
		"delete(k.byKey, oldest.key)", "",
		[]detector{simulator("lastvoting-3", "exactly-once|agreement")},
	},
	{
		"rewind-applies-again", "internal/execute/execute.go",
		"held: m.held, ", "",
		[]detector{simulator("lastvoting-3", "exactly-once|agreement")},
	},
	{
		"backlog-unbounded", "log/internal/slots/commit.go",
		" || ss.Full() {", " {",
		[]detector{simulator("lastvoting-3", "backpressure")},
	},
	{
		"close-drops-decisions", "log/replica.go",
		"\tr.disk.Hasten()\n", "",
		[]detector{simulator("lastvoting-3", "durability")},
	},
	{
		"abandoned-request-goes-on", "log/internal/requests/requests.go",
		"return q.ticket == ticket", "return false",
		[]detector{simulator("lastvoting-3", "requests")},
	},
	{
		"newcomer-not-caught-up", "log/internal/requests/invite.go",
		"case !p.KeepsUp(cluster.Decided) || ", "case ",
		[]detector{simulator("lastvoting-3", "members")},
	},
	{
		"refused-while-proposed", "log/internal/requests/change.go",
		"if err != nil && !pending {", "if err != nil || (pending && c.proposed.Epoch != 0) {\nerr = errors.New(\"late\")",
		[]detector{simulator("lastvoting-3", "members")},
	},
	{
		"veto-ignored", "log/internal/joining/vetting.go",
		`case c.refusal != "":`, "case false:",
		[]detector{simulator("lastvoting-3", "members")},
	},
	{
		"salvage-drops-votes", "log/internal/slots/recovery.go",
		"batch = s.data(values[0])", "batch = nil",
		[]detector{simulator("lastvoting-3", "recovery|agreement")},
	},
	{
		"founders-ignore-the-backup", "log/internal/forming/forming.go",
		"case h.Seed != f.cfg.Seed.Sum &&", "case false &&",
		[]detector{simulator("lastvoting-3", "forming")},
	},
	{
		"deletion-keeps-the-data", "rsm/host_marks.go",
		"if !erases {", "if !erases || !m.Left {",
		[]detector{wholeHosts("apart")},
	},
	{
		"coordinators-stay-put", "rsm/host_balance.go",
		"balancer.Lead(g.name, takers)", "balancer.Lead(g.name, nil)",
		[]detector{wholeHosts("spread")},
	},
	{
		"lost-host-unreported", "internal/mux/route.go",
		"\t\tto.Down(r.host.id)\n", "",
		[]detector{wholeHosts("wakes|ready-quorum")},
	},
}
