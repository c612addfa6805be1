package host

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Alarm sleeps more precisely than time.Sleep, which an idle runtime rounds up
// to a millisecond. The zero Alarm is ready for one goroutine.
type Alarm struct {
	fd    int
	file  *os.File
	count [8]byte
}

// Until sleeps until t. A timerfd wakes an idle runtime, and a deadline a busy
// one, which looks at its timers more often than at its descriptors.
func (a *Alarm) Until(t time.Time) {
	if a.file == nil {
		if fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC); err == nil {
			a.fd, a.file = fd, os.NewFile(uintptr(fd), "timerfd")
		}
	}
	if d := time.Until(t); d > 0 && a.file != nil && a.file.SetReadDeadline(t) == nil &&
		unix.TimerfdSettime(a.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}, nil) == nil {
		_, _ = a.file.Read(a.count[:]) // the sleep below makes up for a failure
	}
	time.Sleep(time.Until(t))
}

// Close releases the alarm's descriptor.
func (a *Alarm) Close() {
	if a.file != nil {
		_ = a.file.Close() // it holds no data
	}
}
