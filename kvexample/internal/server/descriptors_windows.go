package server

import "math"

// descriptorLimit is none, as Windows gives a process millions of handles.
func descriptorLimit() uint64 { return math.MaxUint64 }
