package local

import "syscall"

// ownProcessGroup keeps Ctrl-C from the child, so that its parent stops it in order.
func ownProcessGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}
