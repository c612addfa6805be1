package host

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Process returns what a process has used so far.
func Process(pid int) (Usage, error) {
	var texts [3]string
	for i, name := range []string{"status", "io", "stat"} {
		data, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
		if err != nil {
			return Usage{}, err
		}
		texts[i] = string(data)
	}
	var err error
	number := func(text string) uint64 {
		n, bad := strconv.ParseUint(strings.TrimSuffix(text, " kB"), 10, 64)
		if bad != nil {
			err = fmt.Errorf("/proc/%d: %w", pid, bad)
		}
		return n
	}
	const userTicks, systemTicks, tick = 11, 12, 10 * time.Millisecond // fields after the name
	stat := strings.Fields(texts[2][strings.LastIndexByte(texts[2], ')')+1:])
	u := Usage{
		Resident: number(field(texts[0], "VmRSS")) << 10, PeakResident: number(field(texts[0], "VmHWM")) << 10,
		Anonymous: number(field(texts[0], "RssAnon")) << 10, Written: number(field(texts[1], "write_bytes")),
		CPU: time.Duration(number(stat[userTicks])+number(stat[systemTicks])) * tick,
	}
	return u, err
}

// Descriptors returns how many files and sockets this process has open.
func Descriptors() (int, error) {
	open, err := os.ReadDir("/proc/self/fd")
	return len(open) - 1, err // one is for the listing
}

// field returns the value in a line "name: value" other than the first.
func field(text, name string) string {
	_, text, _ = strings.Cut(text, "\n"+name)
	text, _, _ = strings.Cut(text, "\n")
	return strings.Trim(text, ": \t")
}

// device returns a file from the sysfs directory of the whole disk under dir.
func device(dir, name string) (string, error) {
	var st unix.Stat_t
	if err := unix.Stat(dir, &st); err != nil {
		return "", err
	}
	number := uint64(st.Dev) //nolint:unconvert // it has 32 bits on MIPS
	path := fmt.Sprintf("/sys/dev/block/%d:%d/", unix.Major(number), unix.Minor(number))
	if _, err := os.Stat(path + "partition"); err == nil {
		path += "../"
	}
	data, err := os.ReadFile(path + name)
	return strings.TrimSpace(string(data)), err
}

// Flushes returns how often the disk under dir has flushed its cache, for any process.
func Flushes(dir string) (n uint64, ok bool) {
	const flushes = 15
	stat, err := device(dir, "stat")
	fields := strings.Fields(stat)
	if cache, _ := device(dir, "queue/write_cache"); err != nil || cache != "write back" || len(fields) <= flushes {
		return 0, false
	}
	n, err = strconv.ParseUint(fields[flushes], 10, 64)
	return n, err == nil
}

// Disk returns the free bytes under dir, and whether it is only memory.
func Disk(dir string) (free uint64, inMemory bool, err error) {
	var st unix.Statfs_t
	err = unix.Statfs(dir, &st)
	return st.Bavail * uint64(st.Bsize), st.Type == unix.TMPFS_MAGIC, err
}

// Settle waits for what is still to be written to the file system under dir.
func Settle(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // only read
	return unix.Syncfs(int(f.Fd()))
}

// DataSync makes a file's data durable.
func DataSync(f *os.File) error { return unix.Fdatasync(int(f.Fd())) }

// Tie makes a child die with this process, even if the child is stopped.
func Tie(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

func details(dir string) (text string) {
	if data, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		text += ", " + field(string(data), "model name")
	}
	if data, err := os.ReadFile("/proc/sys/kernel/osrelease"); err == nil {
		text += ", kernel " + strings.TrimSpace(string(data))
	}
	if cache, err := device(dir, "queue/write_cache"); err == nil {
		text += ", disk cache " + cache
	}
	return text
}
