package durable

import (
	"syscall"

	"golang.org/x/sys/windows"
)

var unreadableErrors = []error{syscall.EIO, windows.ERROR_CRC, windows.ERROR_DATA_CHECKSUM_ERROR, windows.ERROR_FILE_CORRUPT}
