//go:build !linux

package storage

import "go.etcd.io/bbolt"

// releasePages leaves the pages that bbolt has read to the operating system.
func releasePages(*bbolt.DB) {}

// readAhead leaves reading ahead to the operating system.
func readAhead(*bbolt.Tx) (stop func()) { return func() {} }
