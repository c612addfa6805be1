//go:build !linux

package storage

func bypassCache(f file) file { return f }
