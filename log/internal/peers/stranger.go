package peers

import "github.com/heardof/heardof/log/internal/members"

// AddrOf returns the address that a node which is no peer gave when it dialled in, or nothing.
func (t *Table) AddrOf(m members.Member) string { return t.strangers[m].addr }

// Trim forgets what nodes had said before they became peers, which their contacts now hold.
func (t *Table) Trim() {
	for _, p := range t.all {
		delete(t.strangers, p.member)
	}
	if len(t.strangers) == 0 {
		t.strangers = nil
	}
}
