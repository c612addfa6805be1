package rsm

import "github.com/heardof/heardof/storage"

// shelf is where a node keeps its store, and those that it has given up. A node with a
// [Config.Store] uses none.
type shelf interface {
	open() (storage.Store, error)
	// setAside keeps the data of the closed store, and leaves room for an empty one.
	setAside() (where string, err error)
	asides() ([]string, error)
}

// directory is the shelf of a lone node.
type directory string

func (d directory) open() (storage.Store, error) { return asStore(storage.Open(string(d))) }
func (d directory) setAside() (string, error)    { return storage.SetAside(string(d)) }
func (d directory) asides() ([]string, error)    { return storage.Asides(string(d)) }

// A group's shelf is its name in the host's store.

func (g *group) open() (storage.Store, error) { return asStore(g.host.store.Group(g.name)) }
func (g *group) setAside() (string, error)    { return g.host.store.SetAside(g.name) }
func (g *group) asides() ([]string, error)    { return g.host.store.Asides(g.name), nil }

// asStore keeps a nil pointer from passing for a store.
func asStore[S storage.Store](s S, err error) (storage.Store, error) {
	if err != nil {
		return nil, err
	}
	return s, nil
}
