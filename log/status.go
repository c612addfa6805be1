package log

// Status is a replica's view of its cluster.
type Status struct {
	Self Member
	// Cluster is zero until the cluster has formed.
	Cluster   ClusterID
	Algorithm string
	// Voters are the members' IDs, sorted.
	Voters []string
	// Crashes is how many voters may fail while the rest go on.
	Crashes int
	// Coordinator is the ID of the working coordinator, or empty. Phase rises
	// with every election.
	Coordinator string
	Phase       uint64
	// Awaited are the founders that forming still waits for.
	Awaited []string
	// Problem, unless nil, is why the cluster cannot form as things stand.
	Problem error
}

// Status returns the replica's view of its cluster.
func (r *Replica) Status() Status {
	st := Status{Self: r.identity.Self, Coordinator: r.election.coordinator, Phase: r.phase}
	if f := r.forming; f != nil {
		st.Algorithm, st.Voters = f.algorithm, f.ids
		for i, other := range f.founders {
			if f.ids[i] != r.cfg.ID && (other.incarnation == 0 || other.problem != nil) {
				st.Awaited = append(st.Awaited, f.ids[i])
			}
			if st.Problem == nil {
				st.Problem = other.problem
			}
		}
		return st
	}
	st.Cluster = r.identity.pledge()
	if e := r.epoch; e != nil {
		st.Algorithm, st.Crashes = e.machine.Name(), e.Crashes
		for _, v := range e.voters {
			st.Voters = append(st.Voters, v.ID)
		}
	}
	return st
}
