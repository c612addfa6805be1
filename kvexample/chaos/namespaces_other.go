//go:build !linux

package main

import "errors"

func newNamespaces(_, _ string) (network, string, error) {
	return nil, "", errors.New("-namespaces needs Linux")
}
