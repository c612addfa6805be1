package storage

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

// directFile is a file that is written in whole blocks, past the kernel's cache. That saves
// a copy and the work of writing it back. It makes nothing durable: Sync must follow as ever.
// Writes must not overlap in time, and a read needs an alignedBuffer.
type directFile struct {
	osFile
	direct  bool
	aligned []byte // for data that does not begin on a block of memory
}

// bypassCache returns f itself where the file system cannot do that.
func bypassCache(f file) file {
	plain, ok := f.(osFile)
	if !ok || plain.setDirect(true) != nil {
		return f
	}
	// Each write would have to drop its own pages otherwise. This is only advice.
	_ = unix.Fadvise(int(plain.Fd()), 0, 0, unix.FADV_DONTNEED)
	return &directFile{osFile: plain, direct: true}
}

func (f osFile) setDirect(on bool) error {
	flags, err := unix.FcntlInt(f.Fd(), unix.F_GETFL, 0)
	if flags &^= unix.O_DIRECT; on {
		flags |= unix.O_DIRECT
	}
	if err == nil {
		_, err = unix.FcntlInt(f.Fd(), unix.F_SETFL, flags)
	}
	return err
}

// WriteAt goes back to the cache for good if the disk wants larger blocks, which it says with EINVAL.
func (f *directFile) WriteAt(data []byte, offset int64) (int, error) {
	if !f.direct {
		return f.osFile.WriteAt(data, offset)
	}
	n, err := f.osFile.WriteAt(f.align(data), offset)
	if !errors.Is(err, syscall.EINVAL) || f.setDirect(false) != nil {
		return n, err
	}
	f.direct, f.aligned = false, nil
	return f.osFile.WriteAt(data, offset)
}

// align returns data or a copy. Go begins an allocation of more than 32 KiB on a page, so only small ones need it.
func (f *directFile) align(data []byte) []byte {
	if toBlock(data) == 0 {
		return data
	}
	if cap(f.aligned) < len(data) {
		f.aligned = alignedBuffer(len(data))
	}
	return append(f.aligned[:0], data...)
}
