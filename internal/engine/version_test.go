package engine_test

import (
	"bytes"
	"math/rand/v2"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/evict"
)

// A version is one state of a key. Its value is nil if the key is absent.
type version struct {
	value    []byte
	deadline time.Time
}

func (v version) equal(w version) bool {
	return (v.value == nil) == (w.value == nil) && bytes.Equal(v.value, w.value) && v.deadline.Equal(w.deadline)
}

func versionOf(c *Cache, key string) version {
	e, err := c.Peek(key)
	if err != nil {
		return version{}
	}
	return version{e.Value, e.Deadline}
}

// mayBeLost reports whether a key at this version may read as a miss.
func (v version) mayBeLost(policy thermos.Policy, now time.Time) bool {
	expires := !v.deadline.IsZero()
	return v.value == nil || evict.Policy(policy).AllKeys() || expires && (policy != thermos.NoEviction || !v.deadline.After(now))
}

// A change is a call that is to leave a key at a version, if it reports true.
type change struct {
	to   version
	call func() (bool, error)
}

// randomChange returns a Set, a Delete or an ExpireAt of a key, or nil if it is the turn of a read.
// Each Set has a value of its own, for which it raises serial.
func randomChange(rng *rand.Rand, c *Cache, key string, deadline time.Time, serial *int) *change {
	switch n := rng.IntN(20); {
	case n < 13:
		*serial++
		e := thermos.Entry{Key: key, Value: valueOf(*serial, 8+randomSize(rng)), Deadline: deadline}
		return &change{version{e.Value, deadline}, func() (bool, error) { return true, c.SetEntry(e) }}
	case n < 16:
		return &change{version{}, func() (bool, error) { return true, errOnly(c.Delete(key)) }}
	case n < 18 && !deadline.IsZero():
		return &change{version{versionOf(c, key).value, deadline}, func() (bool, error) { return c.ExpireAt(key, deadline) }}
	}
	return nil
}
