package standing

// Fate is why a start ended itself. It is stored before the start stops, so
// that the next one cannot carry on as if nothing had happened. The numbers are
// part of the stored format.
type Fate uint8

const (
	// Sound is the fate of a directory with which nothing is wrong.
	Sound Fate = iota
	// Outrun means that the log holds commands from a later session of the
	// member, and so takes no more from this one. A new start mends that.
	Outrun
	// Stale means that the member has voted without this directory.
	Stale
	// Displaced means that another directory has been given the member's place.
	Displaced
	// Forked means that the directory may hold decisions which its cluster never made.
	Forked
	// Turned means that the start ran beside the holder of its ID, but that the
	// directory may be the original. A later start may try again.
	Turned
	// Duplicate means that it ran beside the holder of its ID, and is not the original.
	Duplicate
	// Split means that it founded a cluster whose founder had one already.
	Split
	// Diverged means that its state machine differed from a majority's.
	Diverged
)

// Renews reports whether the next start keeps the decisions, but gives up the
// incarnation and its votes, and applies as a replacement.
func (f Fate) Renews() bool { return f == Stale || f == Displaced }

// Lasts reports whether the directory must not be started again.
func (f Fate) Lasts() bool { return f != Sound && f != Outrun && f != Turned && !f.Renews() }
