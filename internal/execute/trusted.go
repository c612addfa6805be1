package execute

// Trusted is [Machine.Index], but leaves out the commands that the FSM may have from
// another log. See [Machine.Distrust].
func (m *Machine) Trusted() uint64 {
	if m.distrusted {
		return m.audit.Index
	}
	return m.Index()
}
