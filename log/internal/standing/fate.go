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

// Acquaintance says that a start of a peer's has listened to one of this directory's.
//
// It is stored by field position: only add fields, at the end.
type Acquaintance struct{ Own, Theirs uint64 }

// Vouches reports whether the start that v is from can vouch for a session of this
// directory's. It must be the start that listened, or follow from it: a copy of
// the peer may have listened too.
func (a Acquaintance) Vouches(v Voice, session uint64) bool {
	line := v.Counted || v.Session == a.Theirs || (v.Past != nil && v.Past.follows(a.Theirs))
	return session == 0 || (a.Own >= session && line)
}
