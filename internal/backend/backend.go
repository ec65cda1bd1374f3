// Package backend is what tables and loaders need of a cache: bytes under keys. One
// process's cache, a shared one and a fleet's node each implement [Store].
package backend

import (
	"context"
	"log/slog"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/lookup"
)

// A Store is a cache. It is safe for any number of goroutines, and no call outlasts its context.
type Store interface {
	// Read fills in an item for each of the query's keys, in their order. It appends
	// each value to the memory that the item's Value had. It is not atomic.
	Read(ctx context.Context, q Query, items []Item) error
	// Hit reports whether each version is still its key's present one. If so, all
	// count as accesses, and the entry's as a hit.
	Hit(ctx context.Context, entry *Version, marks []Version) bool
	// Prefetch says that Hit is about to be called with a version whose record has this hash.
	Prefetch(hash uint32)
	// Set stores a value of TypeBytes.
	Set(ctx context.Context, key string, value []byte, terms Terms) error
	// Delete removes a key, and reports whether it was there. It works in a full cache.
	Delete(ctx context.Context, key string) (bool, error)
	// Update makes the write that decide returns, unless the key has changed since decide's
	// item was read. Then it starts over. The write's conditions are ignored.
	Update(ctx context.Context, key string, decide func(Item) (Write, error)) error
	// Load returns an outcome for each key of the request. Of all callers who miss a key
	// at one time, in whichever process, one loads it.
	Load(ctx context.Context, r *Request) ([]Outcome, error)
	// Keys calls fn for each key that begins with prefix, and stops at fn's first error.
	// fn may call the Store. It may return ErrBusy.
	Keys(ctx context.Context, prefix string, fn func(key string) error) error
	// Evicts reports whether the cache is known to take the room of any entry when it needs it.
	Evicts(ctx context.Context) bool
	// Env returns what surrounds the cache in this process.
	Env() Env
}

// A Local is the Store of one process's cache, in which a fleet's node keeps its copies.
type Local interface {
	Store
	// Expect says that Get is about to be called with the key.
	Expect(key string)
	// Get returns a copy of a value of TypeBytes, and counts the hit or the miss.
	Get(ctx context.Context, key string) ([]byte, error)
	// Change is Update for a decide that needs no item, so it reads nothing.
	Change(ctx context.Context, key string, decide func() Write) error
}

// An Env is what surrounds a cache in this process.
type Env struct {
	Life     context.Context // ends when the cache is closed
	Now      func() time.Time
	Logger   *slog.Logger
	ReadOnly bool
	Remote   bool // each Hit is a round trip
}

// A Query says what to read.
type Query struct {
	Keys     []string
	Counted  int // how many of the keys, from the first on, count as hits or misses
	Mode     Mode
	Versions bool // fill in Item.Version
	TimeLeft bool // fill in Item.Left
}

// A Mode says how a read goes.
type Mode uint8

// The modes. The first two differ only in a fleet.
const (
	Cached Mode = iota // an access, which a node's local copy may serve
	Fresh              // an access that sees every write that has returned
	Peek               // as Fresh, but no access
)

// A Type says what a value is.
type Type = entry.Type

// The types that tables know of. To a backend, all that a table stores is bytes.
const (
	TypeBytes = entry.TypeBytes
	TypeCBOR  = entry.TypeCBOR
)

// An Item is what a key holds.
type Item struct {
	Value   []byte
	Type    Type
	Found   bool
	Missing bool          // it is found, and is a remembered miss: no entry to any other call
	Left    time.Duration // until its deadline; 0 if it has none
	Version Version       // zero if it is not known
}

// A Digest tells an item from others that its key may hold. That of none is zero.
type Digest uint64

// Digest returns the item's.
func (it *Item) Digest() Digest {
	if !it.Found {
		return 0
	}
	seed := uint64(it.Type) << 1
	if it.Missing {
		seed = 1
	}
	return Digest(xxh3.HashSeed(it.Value, seed) | 1)
}

// A Version names the record that a read saw. Only the Store that made it can check it.
type Version struct {
	Record    lookup.Version
	Owner     uint32 // for a guest: whose record it is
	Partition uint32 // in a fleet
	Deadline  int64  // in a fleet, by Redis's clock
}

// Terms are the deadline and the conditions of a write. They are the root package's SetTerms.
type Terms struct {
	TTL         time.Duration
	Deadline    time.Time
	HasDeadline bool
	KeepTTL     bool
	IfAbsent    bool
	IfPresent   bool
}

// Forever are the terms of a value without a deadline, whatever the cache's default.
func Forever() Terms { return Terms{HasDeadline: true} }

// NamesExpiry reports whether the terms say when the value expires.
func (t Terms) NamesExpiry() bool { return t.TTL != 0 || t.HasDeadline || t.KeepTTL }

// ForUpdate returns the terms of an update, which keeps the deadline of a value that it found unless they name another.
func (t Terms) ForUpdate(found bool) Terms {
	t.KeepTTL = found && t.TTL == 0 && !t.HasDeadline
	return t
}

// Check returns the error of a condition that fails.
func (t Terms) Check(found bool) error {
	switch {
	case found && t.IfAbsent:
		return ErrExists
	case !found && t.IfPresent:
		return ErrNotFound
	}
	return nil
}

// A Write is what becomes of a key.
type Write struct {
	Action Action
	Item   // only Value, Type and Missing count
	Terms  Terms
}

// An Action is the kind of a [Write].
type Action uint8

// The actions.
const (
	Keep Action = iota
	Put
	Remove
)

// PutBytes returns the write of a value of TypeBytes.
func PutBytes(value []byte, terms Terms) Write {
	return Write{Action: Put, Item: Item{Value: value, Found: true}, Terms: terms}
}
