//go:build !linux

package durable

import "os"

// SyncData makes a file's contents and size durable. Go uses F_FULLFSYNC on
// macOS and FlushFileBuffers on Windows, which both empty the drive's cache.
func SyncData(f *os.File) error { return f.Sync() }
