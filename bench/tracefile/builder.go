package tracefile

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

const (
	// maxRequests take about 3 GB.
	maxRequests = 100_000_000
	// unknownSize is that of a request that does not say.
	unknownSize = -1
	// longestTTL keeps a time and a TTL from overflowing together.
	longestTTL = 100 * 365 * 24 * time.Hour
)

var (
	errNoRequest = errors.New("there is no request in it")
	errTooMany   = fmt.Errorf("there are more than %d requests, which must all be held in memory; say how many to take with -first", maxRequests)
)

// A builder collects requests, and at the end fills in what they left unsaid.
type builder struct {
	reading  Reading
	first    int
	unsized  bool // whatever the requests say
	keys     map[string]Key
	requests []Key
	actions  []Action
	passed   map[string]int // lines that are no request, by kind

	timed bool
	start time.Time
	now   time.Duration
}

func newBuilder(opts Options) *builder {
	return &builder{first: opts.First, unsized: opts.Size == None, keys: map[string]Key{}, passed: map[string]int{}}
}

func (b *builder) full() bool { return b.first > 0 && len(b.requests) >= b.first }

func (b *builder) overfull() bool { return b.first == 0 && len(b.requests) > maxRequests }

func (b *builder) note(format string, args ...any) {
	b.reading.Notes = append(b.reading.Notes, fmt.Sprintf(format, args...))
}

// advance sets the time of the requests that follow. The clock never goes back.
func (b *builder) advance(t time.Time) {
	if !b.timed {
		b.timed, b.start = true, t
	}
	b.now = max(b.now, min(t.Sub(b.start), longestTTL))
}

// add appends a request, and gives the number of its key.
func (b *builder) add(text string, op Op, size int32, ttl time.Duration) Key {
	key, known := b.keys[text]
	if b.full() {
		return key
	}
	if !known {
		key = Key(len(b.keys))
		b.keys[strings.Clone(text)] = key
	}
	b.requests = append(b.requests, key)
	b.actions = append(b.actions, Action{At: b.now, TTL: min(ttl, longestTTL), Size: size, Op: op})
	return key
}

func (b *builder) trace() (*Trace, error) {
	t := &Trace{Requests: slices.Clip(b.requests), Actions: slices.Clip(b.actions), Keys: len(b.keys)}
	b.notePassed()
	if len(t.Requests) == 0 && len(b.passed) == 0 {
		return nil, errNoRequest
	} else if t.Count().Reads == 0 {
		return nil, fmt.Errorf("there is no read in it, and so no hit ratio. %v", b.reading)
	}
	if b.full() {
		b.note("Only the first %d requests were taken", b.first)
	}
	b.fillSizes(t)
	b.fillTTLs(t)
	if !t.Expires && !slices.ContainsFunc(t.Actions, func(a Action) bool { return a.Op != Get }) {
		t.Actions = nil
	}
	t.Reading = b.reading
	return t, nil
}

func (b *builder) notePassed() {
	const listed = 8
	kinds := slices.SortedFunc(maps.Keys(b.passed), func(x, y string) int { return cmp.Or(b.passed[y]-b.passed[x], cmp.Compare(x, y)) })
	var counts []string
	for _, kind := range kinds[:min(len(kinds), listed)] {
		counts = append(counts, fmt.Sprintf("%s (%d)", printable(kind), b.passed[kind]))
	}
	if len(kinds) > listed {
		counts = append(counts, fmt.Sprintf("%d more kinds", len(kinds)-listed))
	}
	if len(counts) > 0 {
		b.note("Passed over: %s", strings.Join(counts, ", "))
	}
}

// fillSizes gives a request without a size its key's latest, or else its first, or else the median of all keys'.
func (b *builder) fillSizes(t *Trace) {
	sizes := slices.Repeat([]int32{unknownSize}, t.Keys)
	var known []int32
	for i, key := range t.Requests {
		if a := t.Actions[i]; a.Op.Stores() && a.Size != unknownSize && sizes[key] == unknownSize {
			sizes[key], known = a.Size, append(known, a.Size)
		}
	}
	if b.unsized || len(known) == 0 {
		b.reading.Size = "none, so all values have the same"
		if !b.unsized && b.reading.Format == Monitor {
			b.reading.Size = "none, since nothing is written"
		}
		return
	}
	slices.Sort(known)
	if len(known) < t.Keys {
		median := known[len(known)/2]
		b.note("The size of %d of the keys is never given, and is taken as the others' median, %d bytes", t.Keys-len(known), median)
		for key, size := range sizes {
			if size == unknownSize {
				sizes[key] = median
			}
		}
	}
	t.Sizes = slices.Clone(sizes)
	for i, key := range t.Requests {
		if a := &t.Actions[i]; a.Size == unknownSize || !a.Op.Stores() {
			a.Size = sizes[key]
		} else {
			sizes[key] = a.Size
		}
	}
}

// fillTTLs gives what a miss stores the TTL that its key was last given, or else the first that it is given.
func (b *builder) fillTTLs(t *Trace) {
	if !slices.ContainsFunc(t.Actions, func(a Action) bool { return a.TTL > 0 }) {
		return
	}
	t.Expires = b.timed
	if !b.timed {
		b.note("There is no column of times, so the TTLs are left out")
		for i := range t.Actions {
			t.Actions[i].TTL = 0
		}
		return
	}
	ttls := make([]time.Duration, t.Keys)
	for i, key := range slices.Backward(t.Requests) {
		ttls[key] = cmp.Or(max(t.Actions[i].TTL, 0), ttls[key])
	}
	for i, key := range t.Requests {
		if a := &t.Actions[i]; a.Op == Get && a.TTL == 0 {
			a.TTL = ttls[key]
		} else if a.TTL != KeepTTL && a.Op != Delete && a.Op != Lookup {
			ttls[key] = a.TTL
		}
	}
}
