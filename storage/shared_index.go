package storage

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"go.etcd.io/bbolt"
)

// A host's database has two buckets. The index holds the catalog, and the other
// one a bucket for each group, with records like a lone node's.
var (
	indexBucket  = []byte("index")
	groupsBucket = []byte("groups")
)

// The first bytes of the index's keys.
const (
	indexFormat = iota
	indexHead
	indexListing // then the group's number; it holds the state (1), the serial of the last write held (8), and the name
	indexNote    // then the note's key
)

// sharedHead describes one commit of a host's database.
type sharedHead struct {
	// ID is the journal's.
	ID uint64
	// Sequence is the last frame of which the database holds everything.
	Sequence uint64
	// Journaled is a frame that was durable before this commit. The index has
	// the catalog's changes up to it, and a group may have its writes up to it.
	Journaled uint64
	// Next is the first group number that has not been given out.
	Next uint64
	// Sum adds up the checksums of the listings and notes, so that one that is
	// missing or out of date shows as damage.
	Sum uint64
}

// index is a host's database in one transaction.
type index struct {
	tree   tree
	groups *bbolt.Bucket
	head   sharedHead
}

func createIndex(tx *bbolt.Tx, id uint64) (err error) {
	x := index{head: sharedHead{ID: id, Next: 1}}
	if x.tree.Bucket, err = tx.CreateBucket(indexBucket); err != nil {
		return err
	}
	if _, err = tx.CreateBucket(groupsBucket); err != nil {
		return err
	}
	if err := x.tree.put([]byte{indexFormat}, preamble(databaseMagic, sharedVersion)); err != nil {
		return err
	}
	return x.storeHead()
}

func openIndex(tx *bbolt.Tx) (*index, error) {
	x := &index{tree: tree{tx.Bucket(indexBucket)}, groups: tx.Bucket(groupsBucket)}
	if format := x.tree.get([]byte{indexFormat}); x.groups == nil || !bytes.Equal(format, preamble(databaseMagic, sharedVersion)) {
		if err := checkPreamble(format, databaseMagic); x.groups != nil && err != nil {
			return nil, err
		}
		return nil, fmt.Errorf("%w: it is not a host's database", ErrDamaged)
	}
	name := []byte{indexHead}
	contents, err := unseal(name, x.tree.get(name))
	if err != nil {
		return nil, fmt.Errorf("the head of the index: %w", err)
	}
	if _, err := binary.Decode(contents, binary.BigEndian, &x.head); err != nil {
		return nil, fmt.Errorf("the head of the index: %w: %w", ErrDamaged, err)
	}
	return x, nil
}

func (x *index) storeHead() error {
	contents, err := binary.Append(nil, binary.BigEndian, x.head)
	if err != nil {
		return err
	}
	name := []byte{indexHead}
	return x.tree.put(name, seal(nil, name, contents))
}

// set stores a listing or a note, or removes it if contents is nil.
func (x *index) set(name, contents []byte) error {
	if old := x.tree.get(name); len(old) >= checksumSize {
		x.head.Sum -= uint64(sumOf(old))
	}
	if contents == nil {
		return x.tree.remove(name)
	}
	stored := seal(make([]byte, 0, len(contents)+checksumSize), name, contents)
	x.head.Sum += uint64(sumOf(stored))
	return x.tree.put(name, stored)
}

func listingKey(number owner) []byte {
	return binary.BigEndian.AppendUint64([]byte{indexListing}, uint64(number))
}

func (x *index) setListing(number owner, st state, held uint64, name string) error {
	return x.set(listingKey(number), append(binary.BigEndian.AppendUint64([]byte{byte(st)}, held), name...))
}

func (x *index) setNote(key string, value []byte) error {
	return x.set(append([]byte{indexNote}, key...), value)
}

// load fills an empty catalog.
func (x *index) load(c *catalog) error {
	var sum uint64
	cursor := x.tree.Cursor()
	for name, stored := cursor.Seek([]byte{indexListing}); name != nil; name, stored = cursor.Next() {
		if stored == nil {
			stored = x.tree.getNested(name)
		}
		contents, err := unseal(name, stored)
		switch {
		case err != nil:
			return fmt.Errorf("a record of the index: %w", err)
		case name[0] == indexNote:
			c.setNote(Note{string(name[1:]), bytes.Clone(contents)})
		case name[0] == indexListing && len(name) == 9 && len(contents) >= 9:
			m := c.list(owner(binary.BigEndian.Uint64(name[1:])), state(contents[0]), string(contents[9:]))
			m.serial = binary.BigEndian.Uint64(contents[1:])
			m.held = m.serial
		default:
			return fmt.Errorf("%w: %x is not a key of the index", ErrDamaged, name)
		}
		sum += uint64(sumOf(stored))
	}
	if sum != x.head.Sum {
		return fmt.Errorf("%w: a record of the index is missing or out of date", ErrDamaged)
	}
	c.next = max(c.next, owner(x.head.Next))
	return nil
}

// bucketName has a checksum, so that damage cannot turn it into the name of a later group's bucket.
func (o owner) bucketName() []byte {
	return seal(nil, nil, binary.BigEndian.AppendUint64(nil, uint64(o)))
}

// groupView returns the records of a group, of which the database is known to hold so many writes.
func groupView(groups *bbolt.Bucket, number owner, held uint64) (*view, error) {
	v := &view{owner: number, changes: changes{}}
	if groups != nil {
		v.tree = tree{groups.Bucket(number.bucketName())}
	}
	if v.tree.Bucket == nil && held == 0 {
		return v, nil
	}
	if err := decode(v, headKind, &v.head); err != nil {
		return nil, err
	}
	if v.head.Sequence < held {
		return nil, fmt.Errorf("%s: %w: it is out of date", key{kind: headKind}, ErrDamaged)
	}
	return v, nil
}
