package thermos

import (
	"context"
	"io"
	"time"

	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/write"
)

// Set stores a copy of value under key. When it returns nil, every goroutine sees the
// value, and a kill of the process does not lose it. When it returns an error, the
// key is as it was.
//
// A key is any bytes, up to 65,535. A value may be empty, and as large as an eighth
// of MaxMemory, up to 512 MiB.
func (c *Cache) Set(key string, value []byte, opts ...SetOption) error {
	var terms write.Terms
	if len(opts) > 0 || c.opts.DefaultTTL > 0 {
		o, err := merge(opts)
		if err != nil {
			return err
		}
		terms = c.terms(o)
	}
	return c.engine.Set(context.Background(), key, value, entry.TypeBytes, terms)
}

// SetFrom is [Cache.Set] with the bytes that r yields up to io.EOF, and returns their
// number. It needs little memory whatever the size, and a slow r holds no other call
// up. The value appears only when it is whole: if r fails or passes the size limit,
// the key is as it was. A TTL counts from the start of the call.
//
// A value of 256 KiB or more is stored as it comes. So it is not compressed, and the
// call returns [ErrChanged] if the cache is cleared meanwhile, or must drop the stored
// part for want of room.
func (c *Cache) SetFrom(key string, r io.Reader, opts ...SetOption) (int64, error) {
	return c.setFrom(key, r, opts, nil)
}

func (c *Cache) setFrom(key string, r io.Reader, opts []SetOption, unchanged *write.Watch) (int64, error) {
	o, err := merge(opts)
	if err != nil {
		return 0, err
	}
	if r == nil {
		return 0, invalid("SetFrom got a nil reader")
	}
	terms := c.terms(o)
	terms.Unchanged = unchanged
	return c.engine.SetFrom(context.Background(), key, r, entry.TypeBytes, terms)
}

// Incr adds delta to the integer under key, and returns the result. A missing key
// counts as 0. The key keeps its deadline, and Get returns the result as decimal text.
//
// It returns [ErrNotInteger] unless the value is an int64 in its shortest decimal
// form, and [ErrOverflow] if the result is none.
func (c *Cache) Incr(key string, delta int64) (sum int64, err error) {
	return c.engine.Incr(key, delta, c.deadlineOf(SetOption{}))
}

// Delete removes a key, and reports whether it was there. It works in a full cache.
func (c *Cache) Delete(key string) (deleted bool, err error) {
	return c.engine.Delete(context.Background(), key, nil)
}

// DeletePrefix deletes the keys that begin with prefix, one by one, and returns their
// number. A load that is under way for such a key does not store its value.
func (c *Cache) DeletePrefix(prefix string) (n int, err error) { return c.engine.DeletePrefix(prefix) }

// Clear deletes every key. It returns at once, and the files are freed in the
// background. The listener hears nothing of it.
func (c *Cache) Clear() error { return c.engine.Clear() }

// A SetOption changes what a write does. Of the options that say when the entry
// expires, a write takes one kind; given twice, the last counts.
type SetOption struct {
	kind setKind
	n    int64 // a Duration or a Deadline
}

type setKind uint8

const (
	setTTL setKind = 1 << iota
	setDeadline
	setKeepTTL
	setIfAbsent
	setIfPresent

	setExpiry = setTTL | setDeadline | setKeepTTL
)

// WithTTL makes the entry expire after d, which must be positive. [NoExpiry] means no
// deadline, whatever [Options.DefaultTTL] says, so what [Cache.TTL] returns can be given back.
func WithTTL(d time.Duration) SetOption {
	if d == NoExpiry {
		return WithDeadline(time.Time{})
	}
	return SetOption{setTTL, int64(d)}
}

// WithDeadline makes the entry expire at t. The zero Time is never, whatever
// [Options.DefaultTTL] says. With a time that has passed, the write succeeds and
// the key is gone.
func WithDeadline(t time.Time) SetOption {
	if t.IsZero() {
		return SetOption{setDeadline, int64(expire.None)}
	}
	return SetOption{setDeadline, int64(expire.At(t))}
}

// KeepTTL keeps the deadline that the key has. Without it, a Set clears it.
func KeepTTL() SetOption { return SetOption{kind: setKeepTTL} }

// IfAbsent makes the write fail with [ErrExists] if the key exists.
func IfAbsent() SetOption { return SetOption{kind: setIfAbsent} }

// IfPresent makes the write fail with [ErrNotFound] unless the key exists.
func IfPresent() SetOption { return SetOption{kind: setIfPresent} }

// SetTerms are what a list of [SetOption] asks for.
type SetTerms struct {
	TTL         time.Duration // of WithTTL, or 0
	Deadline    time.Time     // of WithDeadline, to the millisecond; zero is never
	HasDeadline bool          // WithDeadline was given
	KeepTTL     bool
	IfAbsent    bool
	IfPresent   bool
}

// Resolve checks options as [Cache.Set] does, and spells them out. It is for
// packages that carry a write elsewhere. DefaultTTL and TTLJitter are not applied.
func Resolve(opts ...SetOption) (SetTerms, error) {
	o, err := merge(opts)
	if err != nil {
		return SetTerms{}, err
	}
	terms := SetTerms{KeepTTL: o.has(setKeepTTL), IfAbsent: o.has(setIfAbsent), IfPresent: o.has(setIfPresent)}
	if o.has(setTTL) {
		terms.TTL = time.Duration(o.n)
	} else if o.has(setDeadline) {
		terms.Deadline, terms.HasDeadline = expire.Deadline(o.n).Time(), true
	}
	return terms, nil
}

// merge returns the options as one.
func merge(opts []SetOption) (all SetOption, err error) {
	for _, o := range opts {
		if o.kind&setExpiry != 0 {
			if all.kind&setExpiry&^o.kind != 0 {
				return all, invalid("a write takes only one of WithTTL, WithDeadline and KeepTTL")
			}
			all.n = o.n
		}
		all.kind |= o.kind
		if o.kind == setTTL && o.n <= 0 {
			return all, invalid("TTL of %v is not positive", time.Duration(o.n))
		}
	}
	if all.has(setIfAbsent) && all.has(setIfPresent) {
		return all, invalid("IfAbsent does not go with IfPresent")
	}
	return all, nil
}

func (o SetOption) has(k setKind) bool { return o.kind&k != 0 }

func (c *Cache) terms(o SetOption) write.Terms {
	return write.Terms{
		Deadline: c.deadlineOf(o), KeepDeadline: o.has(setKeepTTL),
		IfAbsent: o.has(setIfAbsent), IfPresent: o.has(setIfPresent),
	}
}

// deadlineOf returns the deadline of a write that does not keep an old one.
func (c *Cache) deadlineOf(o SetOption) expire.Deadline {
	switch {
	case o.has(setDeadline):
		return expire.Deadline(o.n)
	case o.has(setTTL):
		return c.deadlineIn(time.Duration(o.n))
	case c.opts.DefaultTTL > 0:
		return c.deadlineIn(c.opts.DefaultTTL)
	}
	return expire.None
}

func (c *Cache) deadlineIn(ttl time.Duration) expire.Deadline {
	return expire.After(c.engine.Now(), expire.Spread(ttl, c.opts.TTLJitter))
}
