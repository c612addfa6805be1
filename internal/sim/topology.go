package sim

import "slices"

// wire leaves the nodes connected, but only just: as a line, a ring, a star or a
// tree. The other links are cut, both ways or one, or carry heartbeats only.
func (w *world) wire(nodes []*node) {
	w.mend()
	w.stats.Topologies++
	nodes = slices.Clone(nodes)
	w.rng.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	shape, damage := pick(w, "line", "ring", "star", "tree"), pick(w, "cut", "cut", "one way", "bulk")
	for i, a := range nodes {
		parent := map[string]int{"line": i - 1, "ring": i - 1, "star": 0, "tree": w.rng.IntN(max(i, 1))}[shape]
		for j, b := range nodes[:i] {
			from, to := a.number, b.number
			if w.chance(0.5) {
				from, to = to, from
			}
			switch {
			case j == parent, shape == "ring" && j == 0 && i == len(nodes)-1:
				w.tracef("%s and %s stay linked", a.id, b.id)
			case damage == "bulk":
				w.clogged[from][to] = true
			default:
				w.cut[from][to], w.cut[to][from] = true, damage == "cut"
			}
		}
	}
}

func (w *world) rewire() { w.wire(w.present()) }

// clog stops all but the heartbeats of the coordinator, which it returns.
func (w *world) clog() *node {
	c, out := w.aCoordinator(), w.chance(0.5)
	w.tracef("%s's bulk lanes carry nothing; outward: %t", c.id, out)
	w.stats.Clogs++
	for _, n := range w.nodes {
		w.clogged[c.number][n.number], w.clogged[n.number][c.number] = out, !out
	}
	return c
}

// takeLinksOf puts a new directory where the old one was in the network.
func (n *node) takeLinksOf(old *node) {
	for _, links := range []*[maxNodes][maxNodes]bool{&n.cut, &n.clogged} {
		links[n.number] = links[old.number]
		for i := range links {
			links[i][n.number] = links[i][old.number]
		}
	}
}
