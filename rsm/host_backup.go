package rsm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/heardof/heardof/internal/backup"
	"github.com/heardof/heardof/internal/execute"
	"github.com/heardof/heardof/log"
)

// backupsAhead is how many groups take their snapshots while an earlier one's is written.
const backupsAhead = 16

// HostBackupInfo describes a backup of a host.
type HostBackupInfo struct {
	// Groups has, by name, the index of each group's last command in it.
	Groups map[string]uint64
}

// Backup writes to w one backup of all of the host's groups, each as [Node.Backup] would. Each
// group's state is that of one moment during the call, but the moments differ between groups.
//
// It leaves out the groups of which this host has no state, as a witness or a standby. It fails
// if any other is not open or has no quorum, so that no group goes missing unnoticed.
func (h *Host) Backup(ctx context.Context, w io.Writer) (HostBackupInfo, error) {
	nodes, err := h.nodesWithState()
	if err != nil {
		return HostBackupInfo{}, describe(err, "backup")
	}
	ctx, cancel := context.WithCancel(ctx)
	var captures []chan answer // of the nodes from the present one on
	defer func() {
		cancel()
		for _, c := range captures {
			if a := <-c; a.err == nil {
				_ = a.file.Close() // it was only read
			}
		}
	}()
	info := HostBackupInfo{Groups: make(map[string]uint64, len(nodes))}
	err = backup.WriteGroups(&interruptible{ctx: ctx, w: w}, func(add backup.Adder) error {
		for i, n := range nodes {
			for _, next := range nodes[i+len(captures) : min(i+backupsAhead, len(nodes))] {
				c := make(chan answer, 1)
				captures = append(captures, c)
				go func() { c <- next.call(ctx, log.Request{Kind: log.Capture}, true) }()
			}
			a, name := <-captures[0], n.group.name
			captures = captures[1:]
			index, err := a.export(func(fill func(io.Writer) error) error { return add(name, fill) })
			if info.Groups[name] = index; err != nil {
				return describe(err, "group %q", name)
			}
		}
		return nil
	})
	if err != nil {
		return HostBackupInfo{}, describe(err, "backup")
	}
	return info, nil
}

// nodesWithState returns them in the order of their names.
func (h *Host) nodesWithState() (nodes []*Node, err error) {
	for _, name := range h.Groups() {
		n := h.Node(name)
		if n == nil {
			return nil, refused(fmt.Errorf("the group %q is not open; open or delete it", name))
		}
		switch standby := n.Status().Standby; {
		case n.machine.stateless.Load():
		case !standby:
			nodes = append(nodes, n)
		case len(h.store.Asides(name)) > 0: // it stands by only until it has its old place again
			return nil, refused(fmt.Errorf("the data of the group %q was set aside, and its peers have yet to replace it", name))
		}
	}
	return nodes, h.Err()
}

// VerifyHostBackup is [VerifyBackup] for the backup of a host.
func VerifyHostBackup(r io.Reader) (HostBackupInfo, error) {
	info := HostBackupInfo{Groups: map[string]uint64{}}
	err := backup.ReadGroups(r, func(name string, contents io.Reader) (err error) {
		if _, twice := info.Groups[name]; twice || len(info.Groups) == maxGroups || checkGroupName(name) != nil {
			return fmt.Errorf("%w: the backup cannot have a further group named %q", ErrDamaged, name)
		}
		info.Groups[name], err = execute.ImageIndex(contents)
		return err
	})
	if err != nil {
		return HostBackupInfo{}, err
	}
	return info, nil
}

// RestoreHostBackup is [RestoreBackup] for the backup of a host. It restores the groups that are named, or else
// all. Call it again with other backups to gather groups from several, as long as no host has used dir.
//
// Do this for each founder of each group, then open the hosts, and the groups with their Founders.
// If it fails midway, call it again for the same groups: until that has succeeded, no host opens dir.
func RestoreHostBackup(dir string, from io.ReadSeeker, groups ...string) (info HostBackupInfo, err error) {
	if info, err = VerifyHostBackup(from); err != nil {
		return info, describe(err, "restore")
	}
	if len(groups) > 0 {
		all := info.Groups
		if i := slices.IndexFunc(groups, func(name string) bool { _, has := all[name]; return !has }); i >= 0 {
			return HostBackupInfo{}, fmt.Errorf("restore: the backup has no group %q", groups[i])
		}
		info.Groups = map[string]uint64{}
		for _, name := range groups {
			info.Groups[name] = all[name]
		}
	}
	if len(info.Groups) == 0 {
		return info, errors.New("restore: the backup has no groups")
	}
	if _, err = from.Seek(0, io.SeekStart); err == nil {
		err = seedGroups(dir, from, info.Groups)
	}
	return info, describe(err, "restore into %s", dir)
}
