package durable

import "syscall"

// ext4 and XFS give EBADMSG for a wrong checksum, and EUCLEAN for a broken structure.
var unreadableErrors = []error{syscall.EIO, syscall.EBADMSG, syscall.EUCLEAN}
