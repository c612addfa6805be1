package rsm

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/heardof/heardof/internal/backup"
	"github.com/heardof/heardof/internal/marks"
	"github.com/heardof/heardof/rounds"
	"github.com/heardof/heardof/storage"
)

// RecoverHost is [RecoverBest] for the directories of stopped hosts. It writes one backup of all the groups
// in them, for [RestoreHostBackup], and changes no directory. The account has each group's lines.
//
// It calls newFSM once for each group, for an FSM in its initial state. Return nil to leave a group out: one
// that still has a quorum on other hosts, or one that has made an earlier call fail. A group that has never
// formed is left out, and so is the data of one that any of the hosts knows to be deleted.
func RecoverHost(dirs []string, newFSM func(group string) FSM, w io.Writer, own ...rounds.Algorithm) (info HostBackupInfo, account string, err error) {
	r := &hostRecovery{cfg: Config{CustomAlgorithms: own}.withDefaults(), holders: map[string][]stoppedHost{}, marks: map[string][]marks.Mark{}}
	defer func() {
		for _, h := range r.hosts {
			err = errors.Join(err, h.store.Close())
		}
		account, err = strings.Join(r.account, "\n"), describe(err, "recover from %s", strings.Join(dirs, ", "))
	}()
	for _, dir := range dirs {
		if err := r.add(dir); err != nil {
			return info, "", err
		}
	}
	groups := map[string]uint64{}
	err = backup.WriteGroups(w, func(add backup.Adder) error {
		for _, name := range slices.Sorted(maps.Keys(r.holders)) {
			if err := r.recoverGroup(name, newFSM(name), add, groups); err != nil {
				return describe(err, "group %q", name)
			}
		}
		if len(groups) == 0 {
			return errors.New("there is no group to recover")
		}
		return nil
	})
	if err == nil {
		info.Groups = groups
	}
	return info, "", err
}

type stoppedHost struct {
	dir   string
	store *storage.Shared
}

type hostRecovery struct {
	cfg     Config
	hosts   []stoppedHost
	holders map[string][]stoppedHost // by group
	marks   map[string][]marks.Mark
	account []string
}

// add fails where the operator can mend the cause, as [pool.add] does.
func (r *hostRecovery) add(dir string) error {
	h := stoppedHost{dir: dir}
	var err error
	if h.store, err = storage.OpenSharedReadOnly(dir); errors.Is(err, ErrDamaged) {
		r.account = append(r.account, fmt.Sprintf("Left out %s: %v.", dir, err))
		return nil
	} else if err != nil {
		return err
	}
	all, err := storedMarks(dir, h.store)
	for _, m := range all {
		r.marks[m.Key.Name] = append(r.marks[m.Key.Name], m)
	}
	r.hosts = append(r.hosts, h)
	for _, name := range h.store.Groups() {
		r.holders[name] = append(r.holders[name], h)
	}
	return err
}

// recoverGroup adds a group to the backup, and its index to indexes, unless it is to be left out.
func (r *hostRecovery) recoverGroup(name string, fsm FSM, add backup.Adder, indexes map[string]uint64) (err error) {
	p := &pool{cfg: r.cfg}
	defer func() {
		err = errors.Join(err, p.close())
		for _, line := range p.notes {
			r.account = append(r.account, fmt.Sprintf("Group %q: %s", name, line))
		}
	}()
	if fsm == nil {
		p.note("Left out, as it was given no FSM.")
		return nil
	}
	for _, h := range r.holders[name] {
		if err := p.add(h.dir, func() (storage.Store, error) { return asStore(h.store.Group(name)) }); err != nil {
			return err
		}
	}
	p.survivors = slices.DeleteFunc(p.survivors, func(s *survivor) bool {
		held := marks.HoldingOf(&s.stored.Identity)
		deleted := slices.ContainsFunc(r.marks[name], func(m marks.Mark) bool { return !m.Left && m.Covers(&held) })
		if deleted {
			p.note("Left out %v, which has missed the deletion of the group.", s)
			_ = s.store.Close() // it was only read
		}
		return deleted
	})
	if len(p.survivors) == 0 && !errors.Is(errors.Join(p.damage...), ErrDamaged) {
		return nil
	}
	best, err := p.choose()
	if err != nil {
		return err
	}
	found, err := recoverStore(p.storeOf(best), fsm, func(fill func(io.Writer) error) error { return add(name, fill) }, p.cfg)
	if err == nil {
		indexes[name] = found.Index
		p.note("In all, %v.", found)
	}
	return err
}
