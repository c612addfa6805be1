package peers

import "github.com/heardof/heardof/log/internal/members"

// AddrOf returns the address that a node which is no peer gave when it dialled in, or nothing.
func (t *Table) AddrOf(m members.Member) string { return t.strangers[m].addr }
