package pages

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/heardof/heardof/internal/testkit"
)

var options = &bbolt.Options{PageSize: Size, NoFreelistSync: true, NoSync: true, NoGrowSync: true}

func check(data []byte) error { return Check(bytes.NewReader(data), int64(len(data))) }

// churn puts and deletes values and nested buckets of many sizes.
func churn(db *bbolt.DB, r *rand.Rand, keys int, deleting float64) error {
	return db.Update(func(tx *bbolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists([]byte("bucket"))
		for i := 0; i < keys/4 && err == nil; i++ {
			n := r.IntN(keys)
			key, value, remove := fmt.Appendf(nil, "%040d", n), make([]byte, r.IntN(1<<r.IntN(14))), r.Float64() < deleting
			switch nested := b.Bucket(key); {
			case remove && nested != nil:
				err = b.DeleteBucket(key)
			case remove:
				err = b.Delete(key)
			case n%5 > 0:
				err = b.Put(key, value)
			default:
				if nested, err = b.CreateBucketIfNotExists(key); err == nil {
					err = nested.Put(key, value)
				}
			}
		}
		return err
	})
}

func TestWhatBboltWritesPasses(t *testing.T) {
	path, r := filepath.Join(t.TempDir(), "db"), rand.New(rand.NewPCG(1, 1))
	db, err := bbolt.Open(path, 0o600, options)
	testkit.Must(t, err)
	for i := range 80 {
		testkit.Must(t, churn(db, r, 2000, []float64{0.1, 1, 1, 0.5}[i/20]))
		data, err := os.ReadFile(path)
		testkit.Must(t, errors.Join(err, check(data)))
	}
	testkit.Must(t, db.Close())
}

// cache counts the reads that would have to wait for the disk.
type cache struct {
	*bytes.Reader
	held   map[int64]bool // by page
	misses int
}

func (c *cache) ReadAt(p []byte, offset int64) (int, error) {
	before := len(c.held)
	for page := offset / Size; page*Size < offset+int64(len(p)); page++ {
		c.held[page] = true
	}
	if len(c.held) > before {
		c.misses++
	}
	return c.Reader.ReadAt(p, offset)
}

func TestThePagesInUseAreReadInLargePiecesAndFreeOnesNotAtAll(t *testing.T) {
	path, value := filepath.Join(t.TempDir(), "db"), bytes.Repeat([]byte("v"), 100<<10)
	db, err := bbolt.Open(path, 0o600, options)
	testkit.Must(t, err)
	for _, name := range []string{"freed", "used"} {
		testkit.Must(t, db.Update(func(tx *bbolt.Tx) error {
			b, err := tx.CreateBucket([]byte(name))
			for i := 0; i < 80 && err == nil; i++ {
				err = b.Put([]byte{byte(i)}, value)
			}
			return err
		}))
	}
	testkit.Must(t, errors.Join(db.Update(func(tx *bbolt.Tx) error { return tx.DeleteBucket([]byte("freed")) }), db.Close()))
	data, err := os.ReadFile(path)
	file := &cache{Reader: bytes.NewReader(data), held: map[int64]bool{}}
	testkit.Must(t, errors.Join(err, Check(file, file.Size())))
	if held, used := len(file.held), 80*len(value)/Size; file.misses > 8 || held < used || held > used*7/4 {
		t.Errorf("%d reads took in %d pages, of which %d are in use", file.misses, held, used)
	}
}

// rotten fails each read that touches one page.
type rotten struct {
	*bytes.Reader
	page int64
}

var errRotten = errors.New("rotten")

func (r rotten) ReadAt(p []byte, offset int64) (int, error) {
	if offset < (r.page+1)*Size && r.page*Size < offset+int64(len(p)) {
		return 0, errRotten
	}
	return r.Reader.ReadAt(p, offset)
}

func TestAnUnreadablePageFailsTheCheckOnlyIfItHoldsUpOtherValues(t *testing.T) {
	for keys, want := range map[int]error{1: nil, 2: errRotten} {
		path := filepath.Join(t.TempDir(), "db")
		db, err := bbolt.Open(path, 0o600, options)
		testkit.Must(t, err)
		testkit.Must(t, db.Update(func(tx *bbolt.Tx) error {
			b, err := tx.CreateBucket([]byte("bucket"))
			if keys == 2 {
				err = errors.Join(err, b.Put([]byte("a"), nil))
			}
			return errors.Join(err, b.Put([]byte("b"), append(make([]byte, Size), "the end"...)))
		}))
		data, err := os.ReadFile(path)
		testkit.Must(t, errors.Join(err, db.Close()))
		file := rotten{bytes.NewReader(data), int64(bytes.Index(data, []byte("the end")) / Size)}
		if err := Check(file, file.Size()); !errors.Is(err, want) {
			t.Errorf("with %d keys: %v", keys, err)
		}
	}
}

// A file that passes is one in which bbolt finds no fault, and on which it can go on.
func FuzzCheck(f *testing.F) {
	path := filepath.Join(f.TempDir(), "db")
	db, err := bbolt.Open(path, 0o600, options)
	testkit.Must(f, err)
	for seed := range uint64(3) {
		testkit.Must(f, churn(db, rand.New(rand.NewPCG(seed, 1)), 80, 0.1))
	}
	testkit.Must(f, db.Close())
	whole, err := os.ReadFile(path)
	testkit.Must(f, err)
	for page := range len(whole) / Size {
		for _, offset := range []uint16{0, 8, 10, 12, 16, 20, 24, 28} {
			f.Add(uint8(page), offset, []byte{3})
		}
	}
	f.Fuzz(func(t *testing.T, page uint8, offset uint16, patch []byte) {
		data := bytes.Clone(whole)
		copy(data[(int(page)*Size+int(offset%Size))%len(data):], patch)
		if err := check(data); errors.Is(err, ErrBroken) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
		testkit.Must(t, os.WriteFile(path, data, 0o600))
		db, err := bbolt.Open(path, 0o600, options)
		testkit.Must(t, err)
		testkit.Must(t, db.Update(func(tx *bbolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists([]byte("other"))
			if old := tx.Bucket([]byte("bucket")); old != nil {
				b = old
			}
			return errors.Join(err, b.Put([]byte("new"), []byte("value")))
		}))
		testkit.Must(t, db.Close())
		data, err = os.ReadFile(path)
		testkit.Must(t, errors.Join(err, check(data)))
	})
}
