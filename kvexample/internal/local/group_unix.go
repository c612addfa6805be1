//go:build unix

package local

import "syscall"

// ownProcessGroup keeps Ctrl-C from the child, so that its parent stops it in order.
func ownProcessGroup() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
