package storage

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/heardof/heardof/internal/durable/datadir"
	"github.com/heardof/heardof/internal/testkit"
)

// standing is all that a host's store holds under one name, which is also the key of a note.
type standing struct {
	contents
	note   string
	asides int
}

// career is a random series of steps under one name: writes, notes, and now and
// then the end of one group and the start of the next.
type career struct {
	name  string
	steps []func(s *Shared, g *Group) error
	after []standing // from before the first step on
}

func newCareer(t testing.TB, seed uint64, length, endOneIn int) *career {
	c, r := &career{name: fmt.Sprint("group/", seed), after: make([]standing, 1)}, rand.New(rand.NewPCG(seed, 2))
	h, written := newHistory(t, r.Uint64(), length), 0
	for len(c.steps) < length {
		var step func(*Shared, *Group) error
		now := c.after[len(c.steps)]
		note := Note{c.name, fmt.Append(nil, "NOTE", len(c.steps))}
		switch choice := r.IntN(2 * endOneIn); {
		case choice == 0:
			now, step = standing{note: string(note.Value)}, func(s *Shared, g *Group) error { return errors.Join(g.Close(), s.Delete(c.name, note)) }
		case choice == 1:
			now.contents, now.asides = contents{}, now.asides+1
			step = func(s *Shared, g *Group) error {
				err := g.Close()
				if err == nil {
					_, err = s.SetAside(c.name)
				}
				return err
			}
		case r.IntN(8) == 0:
			if now.note != "" && r.IntN(2) == 0 {
				note.Value = nil
			}
			now.note, step = string(note.Value), func(s *Shared, _ *Group) error { return s.Put(note) }
		default:
			life, i := h, written
			written++
			now.contents, step = h.after[written], func(_ *Shared, g *Group) error { return life.play(g, i) }
		}
		if now.Writes == 0 && written > 0 {
			h, written = newHistory(t, r.Uint64(), length-len(c.steps)), 0
		}
		c.steps, c.after = append(c.steps, step), append(c.after, now)
	}
	return c
}

// advance takes the steps from the one that taken counts up to last.
func (c *career) advance(s *Shared, taken *atomic.Int64, last int) error {
	for ; int(taken.Load()) < min(last, len(c.steps)); taken.Add(1) {
		g, err := s.Group(c.name)
		if err != nil {
			return err
		}
		if err := errors.Join(c.steps[taken.Load()](s, g), g.Close()); err != nil {
			return err
		}
	}
	return nil
}

func (c *career) standing(s *Shared) (got standing, _ error) {
	notes, err := s.Notes()
	if err != nil {
		return got, err
	}
	if i := slices.IndexFunc(notes, func(n Note) bool { return n.Key == c.name }); i >= 0 {
		got.note = string(notes[i].Value)
	}
	got.asides = len(s.Asides(c.name))
	g, err := s.Group(c.name)
	if err != nil {
		return got, err
	}
	if got.contents, err = dump(g); err == nil && slices.Contains(s.Groups(), c.name) != (got.Writes > 0) {
		err = fmt.Errorf("%s has %d writes, and the groups are %q", c.name, got.Writes, s.Groups())
	}
	return got, errors.Join(err, g.Close())
}

// check returns how many steps s shows, which must be least or one more.
func (c *career) check(s *Shared, least int) (int, error) {
	got, err := c.standing(s)
	if err != nil {
		return 0, err
	}
	for n := least; n <= min(least+1, len(c.steps)); n++ {
		if reflect.DeepEqual(got, c.after[n]) {
			return n, nil
		}
	}
	return 0, fmt.Errorf("after %d steps %s has %.20v, want %.20v", least, c.name, got, c.after[least])
}

// company is several careers in one store, with the steps of each that are acknowledged.
type company struct {
	careers []*career
	taken   []atomic.Int64
}

func newCompany(t testing.TB, seed uint64, length, endOneIn int) *company {
	const groups = 3
	c := &company{taken: make([]atomic.Int64, groups)}
	for i := range uint64(groups) {
		c.careers = append(c.careers, newCareer(t, groups*seed+i, length, endOneIn))
	}
	return c
}

func (c *company) acknowledged() (counts []int) {
	for i := range c.taken {
		counts = append(counts, int(c.taken[i].Load()))
	}
	return counts
}

// advance has all careers take so many more steps, side by side.
func (c *company) advance(s *Shared, steps int) error {
	var all sync.WaitGroup
	errs := make([]error, len(c.careers))
	for i, one := range c.careers {
		all.Go(func() { errs[i] = one.advance(s, &c.taken[i], int(c.taken[i].Load())+steps) })
	}
	all.Wait()
	return errors.Join(errs...)
}

// resume checks a store that has just been opened, and goes on from the steps that it shows.
func (c *company) resume(s *Shared, acknowledged []int) error {
	for i, one := range c.careers {
		n, err := one.check(s, acknowledged[i])
		if err != nil {
			return err
		}
		c.taken[i].Store(int64(n))
	}
	entries, err := os.ReadDir(s.dir)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range entries {
		number, finished := datadir.GroupNumber(e)
		if m := s.numbers[owner(number)]; number > 0 && (!finished || m == nil || m.state == deleted) {
			return fmt.Errorf("%s is left over", e.Name())
		}
	}
	return err
}

type hostCrash struct {
	image        image
	acknowledged []int
	at           string
}

func (c *company) survives(t *testing.T, crash hostCrash, dir string) {
	t.Helper()
	s, err := OpenSmallShared(crash.image.write(t, dir))
	if err == nil {
		err = (&company{c.careers, make([]atomic.Int64, len(c.careers))}).resume(s, crash.acknowledged)
		err = errors.Join(err, s.Close())
	}
	if err != nil {
		t.Fatalf("after a crash at %q: %v", crash.at, err)
	}
}

// As for a lone node, each life of the store starts from one of the crashes of the life before.
func TestACrashOfAHostAtAnyStepLosesNothingAcknowledged(t *testing.T) {
	const length = 16
	dir, scratch := t.TempDir(), t.TempDir()
	for seed := range uint64(scaled(1)) {
		c, r := newCompany(t, seed, length, 10), rand.New(rand.NewPCG(seed, 1))
		for start, finished := (hostCrash{acknowledged: c.acknowledged()}), false; !finished; {
			for i, n := range start.acknowledged {
				c.taken[i].Store(int64(n))
			}
			var crashes []hostCrash
			d, at := newModelDisk(start.image.write(t, dir), start.image), ""
			d.during = func() { crashes = append(crashes, hostCrash{d.cut(r), c.acknowledged(), at}) }
			d.before = func(op string) error {
				at = op
				d.during()
				return nil
			}
			s, err := openShared(d, dir, tinyShared)
			testkit.Must(t, err)
			testkit.Must(t, c.resume(s, start.acknowledged))
			testkit.Must(t, errors.Join(c.advance(s, length/2), s.Close()))
			d.during()
			for _, crash := range crashes {
				c.survives(t, crash, scratch)
			}
			start, finished = crashes[max(r.IntN(len(crashes)), len(crashes)/2)], slices.Min(c.acknowledged()) == length
		}
	}
}

func TestAFailureOfAHostAtAnyStepLosesNothingAcknowledged(t *testing.T) {
	dir, scratch, r := t.TempDir(), t.TempDir(), rand.New(rand.NewPCG(1, 1))
	length := min(scaled(9), 40)
	c := newCompany(t, 1, length, 6)
	for failAt, failed := 1, "start"; failed != ""; failAt++ {
		c.taken = make([]atomic.Int64, len(c.careers))
		d, steps := newModelDisk(image{}.write(t, dir), nil), 0
		cause := []error{syscall.ENOSPC, syscall.EIO}[failAt%2]
		failed = ""
		d.before = func(op string) error {
			if steps++; steps != failAt {
				return nil
			}
			failed = op
			return cause
		}
		s, err := openShared(d, dir, tinyShared)
		if err == nil {
			if err = c.advance(s, length); err != nil {
				d.mu.Lock()
				fatal := strings.Contains(failed, "heardof.")
				d.mu.Unlock()
				if fatal {
					wantError(t, s.Put(Note{"late", []byte{1}}), cause)
				}
			}
			err = errors.Join(err, s.Close())
		}
		if failed != "" {
			wantError(t, err, cause, filepath.Dir(dir))
		}
		d.before = func(string) error { return nil }
		s, err = openShared(d, dir, tinyShared)
		testkit.Must(t, err)
		testkit.Must(t, c.resume(s, c.acknowledged()))
		d.mu.Lock()
		crash := hostCrash{d.cut(r), c.acknowledged(), failed}
		d.mu.Unlock()
		c.survives(t, crash, scratch)
		testkit.Must(t, s.Close())
	}
}

var hostFixture struct {
	company         *company
	crashed, closed image
}

// filledHost returns a store with several groups. Unless it was closed, its last
// frame has only a note that no career knows, and writes before it are unfolded.
func filledHost(t testing.TB, closed bool) (*company, image) {
	if hostFixture.company == nil {
		fillHost(t)
	}
	if closed {
		return hostFixture.company, hostFixture.closed
	}
	return hostFixture.company, hostFixture.crashed
}

func fillHost(t testing.TB) {
	const length = 70
	c, dir := newCompany(t, 2, length, 40), t.TempDir()
	s, err := OpenSmallShared(dir)
	testkit.Must(t, err)
	for i, one := range c.careers {
		testkit.Must(t, one.advance(s, &c.taken[i], length-1))
	}
	testkit.Must(t, s.Close())
	s, err = openShared(quickDisk{}, dir, tuning{foldAt: maxRingSize, directAbove: tinyShared.directAbove})
	testkit.Must(t, err)
	testkit.Must(t, errors.Join(c.advance(s, 1), s.Put(Note{"last", []byte{1}})))
	awaitPurge(s)
	hostFixture.crashed = readImage(t, dir)
	testkit.Must(t, s.Close())
	hostFixture.company, hostFixture.closed = c, readImage(t, dir)
}

// repair checks what a damaged group still gives, and writes its decisions and its snapshot again.
func (c *career) repair(g *Group) error {
	want := c.after[len(c.steps)].contents
	got, _ := dump(g)
	if len(got.decided) > 0 && !reflect.DeepEqual(got.decided, want.decided[:len(got.decided)]) {
		return errors.Join(errors.New("damaged decisions were returned"), g.Close())
	}
	return errors.Join(rewrite(g, want), g.Close())
}

// damagedGroups opens a damaged store, and counts the groups that notice. Each
// must be whole, or accept its repair, or refuse to open. All must then be deletable.
func (c *company) damagedGroups(dir string) (count int, err error) {
	s, err := OpenSmallShared(dir)
	if err != nil {
		return 0, err
	}
	for _, one := range c.careers {
		if _, err = one.check(s, len(one.steps)); errors.Is(err, ErrDamaged) {
			count++
			var g *Group
			if g, err = s.Group(one.name); errors.Is(err, ErrDamaged) {
				err = nil
			} else if err != nil {
				break
			} else if err = one.repair(g); err == nil {
				_, err = one.check(s, len(one.steps))
			}
		}
		if err = errors.Join(err, s.Delete(one.name)); err != nil {
			break
		}
	}
	awaitPurge(s)
	if err = errors.Join(err, s.Close(), s.database.checkPages()); err != nil {
		return count, errors.New(err.Error()) // it must not pass for a refusal to open
	}
	return count, nil
}

func TestNoDamageToAHostCrashesOrSilentlyLosesAWrite(t *testing.T) {
	for _, closed := range []bool{true, false} {
		c, whole := filledHost(t, closed)
		names := append(slices.Sorted(maps.Keys(whole)), slices.Repeat([]string{databaseName, databaseName, databaseName, journalName}, 3)...)
		dir, r, shared, own := t.TempDir(), rand.New(rand.NewPCG(1, 1)), 0, 0
		for range max(scaled(80), 60) {
			var start, end int
			name := names[r.IntN(len(names))]
			whole.with(name, func(data []byte) []byte {
				data, start, end = randomDamage(r, data)
				return data
			}).write(t, dir)
			count, err := c.damagedGroups(dir)
			if errors.Is(err, ErrDamaged) {
				shared++
			} else if own += count; err != nil || count > 1 && end == start+1 {
				t.Fatalf("closed %v, with bytes %d to %d of %s damaged, %d groups notice: %v", closed, start, end, name, count, err)
			}
		}
		if t.Logf("%d times the store noticed, and %d times a group", shared, own); shared == 0 || own == 0 {
			t.Error("the damage has missed the store or the groups")
		}
	}
}
