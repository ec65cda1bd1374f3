// Package expire is everything about deadlines: their arithmetic, the conditions
// for changing one, the schedule of which come next, and the active cycle.
//
// It is not a supported API.
package expire

import (
	"errors"
	"math"
	"math/rand/v2"
	"time"
)

// A Deadline is Unix milliseconds, at least 1. An entry is gone from that
// millisecond on.
type Deadline int64

// None is the Deadline of an entry that does not expire.
const None Deadline = 0

// latest is far enough for any purpose, and leaves room for arithmetic.
const latest Deadline = 1 << 60

// At returns the deadline at an instant.
func At(t time.Time) Deadline {
	if t.Unix() >= int64(latest)/1000 {
		return latest
	}
	if t.Unix() < 0 {
		return 1
	}
	return max(Deadline(t.UnixMilli()), 1)
}

// After returns the deadline ttl after now. A positive ttl lasts a millisecond at least.
func After(now int64, ttl time.Duration) Deadline {
	ms := ttl.Milliseconds()
	if ttl > 0 {
		ms = max(ms, 1)
	}
	return max(Deadline(now+ms), 1)
}

// Spread shortens ttl by a random part of it, up to share, so that entries written
// together do not expire together. It never lengthens it.
func Spread(ttl time.Duration, share float64) time.Duration {
	if share == 0 {
		return ttl
	}
	return max(ttl-time.Duration(rand.Float64()*share*float64(ttl)), 1)
}

// Passed reports whether an entry with this deadline is gone at now.
func (d Deadline) Passed(now int64) bool { return d != None && int64(d) <= now }

// Time returns the instant, or the zero Time for None.
func (d Deadline) Time() time.Time {
	if d == None {
		return time.Time{}
	}
	return time.UnixMilli(int64(d))
}

// Left returns the time from now to the deadline, or as much of it as a Duration holds.
func (d Deadline) Left(now int64) time.Duration {
	return time.Duration(min(int64(d)-now, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
}

// A Cond is a set of conditions for changing a deadline.
type Cond uint8

// The conditions of Redis's EXPIRE.
const (
	NX Cond = 1 << iota
	XX
	GT
	LT
)

// Validate refuses conditions that contradict each other.
func (c Cond) Validate() error {
	switch {
	case c >= LT<<1:
		return errors.New("unknown expiry condition")
	case c&NX != 0 && c != NX:
		return errors.New("NX does not go with XX, GT or LT")
	case c&GT != 0 && c&LT != 0:
		return errors.New("GT does not go with LT")
	}
	return nil
}

// Allows reports whether old may become next. No deadline counts as infinitely late.
func (c Cond) Allows(old, next Deadline) bool {
	return (c&NX == 0 || old == None) &&
		(c&XX == 0 || old != None) &&
		(c&GT == 0 || old != None && next > old) &&
		(c&LT == 0 || old == None || next < old)
}
