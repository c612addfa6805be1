package typed

// These are for the tests that use package rsmtest. That imports this package, so they stand outside it.

type (
	Account      = account
	FirstRelease = firstRelease
)

var Accounts = accounts

// firstRelease is the default codec as the first release had it.
type firstRelease struct{}

func (firstRelease) Marshal(v any) ([]byte, error)      { return marshal(v) }
func (firstRelease) Unmarshal(data []byte, v any) error { return libraryUnmarshal(data, v) }
