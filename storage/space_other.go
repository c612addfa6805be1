//go:build !linux

package storage

func (osDisk) freeSpace(string) (bytes uint64, known bool) { return 0, false }
