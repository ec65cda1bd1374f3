// Package contender puts Thermos and its peers behind one interface. Each is set
// up as its documentation recommends, and is read in the quickest way that it has.
package contender

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"
	"unsafe"
)

// A Name identifies a contender.
type Name string

// The contenders.
const (
	Thermos   Name = "thermos"
	Baseline  Name = "baseline" // Thermos, in a program that was built against another checkout
	Ristretto Name = "ristretto"
	Otter     Name = "otter"
	Theine    Name = "theine"
	Phuslu    Name = "phuslu"
	Fastcache Name = "fastcache"
	Freecache Name = "freecache"
	Pogreb    Name = "pogreb"
	Badger    Name = "badger"
	Bbolt     Name = "bbolt"
	Pread     Name = "pread" // one plain file, which holds only keys of package keys, and all of one size
)

// Caches returns the contenders that evict.
func Caches() []Name {
	return []Name{Thermos, Baseline, Ristretto, Otter, Theine, Phuslu, Fastcache, Freecache}
}

// IsThermos reports whether it is Thermos, of this checkout or of another.
func (n Name) IsThermos() bool { return n == Thermos || n == Baseline }

// Stores returns the peers that persist, and never evict.
func Stores() []Name { return []Name{Pogreb, Badger, Bbolt} }

// All returns every contender.
func All() []Name { return slices.Concat(Caches(), Stores(), []Name{Pread}) }

// HeapOverhead is the bytes that an entry takes in otter beyond its key and value.
// All caches on the Go heap are charged this much, though ristretto needs more.
const HeapOverhead = 126

var (
	// ErrDropped is a write that the cache chose not to make.
	ErrDropped = errors.New("the write was dropped")
	// ErrUnsupported is a Config that the contender cannot serve.
	ErrUnsupported = errors.New("not supported")
)

// A Config is the same for all contenders in a comparison.
type Config struct {
	Dir          string
	Memory       int64         // bytes; the stores have no limit
	EntrySize    int           // bytes of a key and its value
	TTL          time.Duration // of every entry; zero for none
	Snapshot     bool          // fastcache saves itself at Close, and loads that at Open
	RAM          int64         // bytes that the process is limited to; zero for no limit
	SyncInterval time.Duration // Thermos's; zero for its default
}

// entries returns the number that fill a cache on the Go heap.
func (c Config) entries() int64 { return c.Memory / int64(c.EntrySize+HeapOverhead) }

// A Cache is an open contender. It keeps no reference to a key or a value that it is given.
type Cache interface {
	// Get returns the value, which is nil for a miss, and must not be changed. It may
	// lie in buf, which is empty and has room for it.
	Get(key, buf []byte) ([]byte, error)
	// Set stores a value without waiting for the disk, or gives ErrDropped.
	Set(key, value []byte) error
	// Settle finishes what earlier writes have left to do in the background.
	Settle() error
	Close() error
}

// A BatchReader has a way to read many keys that is quicker than Get.
type BatchReader interface {
	GetMany(keys []string, fn func(i int, value []byte)) error
}

// A loader has a way to store many entries that is quicker than Set.
type loader interface {
	load(entries iter.Seq2[[]byte, []byte]) error
}

// Open opens a contender, with what it has left in cfg.Dir before.
func Open(name Name, cfg Config) (Cache, error) {
	switch name {
	case Thermos, Baseline:
		return openThermos(cfg)
	case Ristretto:
		return openRistretto(cfg)
	case Otter:
		return openOtter(cfg)
	case Theine:
		return openTheine(cfg)
	case Phuslu:
		return openPhuslu(cfg), nil
	case Fastcache:
		return openFastcache(cfg)
	case Freecache:
		return openFreecache(cfg)
	case Pogreb:
		return openPogreb(cfg)
	case Badger:
		return openBadger(cfg)
	case Bbolt:
		return openBbolt(cfg)
	case Pread:
		return openPread(cfg)
	}
	return nil, fmt.Errorf("no contender is called %q", name)
}

// Load stores the entries in bulk, and repeats a write that is dropped.
func Load(c Cache, entries iter.Seq2[[]byte, []byte]) error {
	if l, ok := c.(loader); ok {
		return l.load(entries)
	}
	for key, value := range entries {
		err := c.Set(key, value)
		if errors.Is(err, ErrDropped) {
			err = c.Settle()
			if err == nil {
				err = c.Set(key, value)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Release frees a cache that the next Open is to find as it was at the last Close.
// fastcache keeps its memory for that Open, and does not save itself again.
func Release(c Cache) error {
	if fast, ok := c.(*fastCache); ok {
		fast.snapshot = ""
	}
	return c.Close()
}

// AsString returns the bytes as a string without copying them, so that no contender
// pays for the type of its keys. They must not change while the string is in use.
func AsString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
