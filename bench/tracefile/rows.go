package tracefile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/thermos-cache/thermos/internal/text/escape"
)

// rows turns the rows of a table, or of JSON Lines, into requests.
type rows struct {
	columns
	b *builder

	// What the guesses are checked against.
	trend            trend
	firstSizes       []int32 // by key
	repeats, resized int
}

func (r *rows) keyOf(row []string) string {
	if len(r.key) == 1 {
		return field(row, r.key[0])
	}
	parts := make([]string, len(r.key))
	for i, column := range r.key {
		parts[i] = field(row, column)
	}
	return strings.TrimRight(strings.Join(parts, "\x00"), "\x00")
}

// field returns nothing for a column that the row lacks.
func field(row []string, column int) string {
	if column < 0 || column >= len(row) {
		return ""
	}
	return row[column]
}

func (r *rows) name(column int) string { return field(r.header, column) }

func (r *rows) add(row []string, text string) error {
	op, ttl, err := r.opOf(row)
	if errors.Is(err, errNoAccess) {
		r.b.passed[strings.ToUpper(row[r.op])]++
		return nil
	} else if err != nil {
		return err
	}
	key := r.keyOf(row)
	if key == "" {
		return fmt.Errorf("%s has no key in %s", escape.Excerpt(text), r.describe(" and ", r.key...))
	}
	size := int32(unknownSize)
	switch given := field(row, r.size); {
	case given == "" && r.sizeGuessed:
		return fmt.Errorf("%s has no size, though the trace began with sizes", escape.Excerpt(text))
	case given != "" && given != "-" && ttl != KeepTTL: // the size of an append is not the value's
		size, err = parseSize(given)
		if err != nil {
			return err
		}
	}
	if op == Get && size == 0 && r.op != noColumn && !r.isHTTP() {
		op = Lookup // it missed in the cache that was traced
	}
	if r.ttl != noColumn {
		ttl, err = r.timeAndTTL(row, ttl)
		if err != nil {
			return err
		}
	}
	times, err := r.timesOf(row)
	if err != nil || times == 0 {
		return err
	}
	r.observe(r.b.add(key, op, size, ttl), key, size)
	for ; times > 1 && !r.b.full(); times-- {
		r.b.add(key, op, size, ttl)
	}
	return nil
}

// timesOf returns how many requests a row stands for.
func (r *rows) timesOf(row []string) (int, error) {
	given := field(row, r.repeat)
	if given == "" {
		return 1, nil
	}
	times, err := parseSize(given)
	if err != nil {
		return 0, fmt.Errorf("the count %s in %s is not a whole number in plain digits", escape.Excerpt(given), r.describe("", r.repeat))
	}
	if r.b.first == 0 && int(times) > maxRequests-len(r.b.requests) {
		return 0, errTooMany
	}
	return int(times), nil
}

func (r *rows) isHTTP() bool { return hasWord(r.name(r.op), "method", "verb") }

func (r *rows) opOf(row []string) (Op, time.Duration, error) {
	name := strings.ToLower(field(row, r.op))
	switch {
	case name == "":
		return Get, 0, nil
	case name == "put" && r.isHTTP():
		return Delete, 0, nil
	case slices.Contains([]string{"lbn", "lba"}, plain(r.name(r.key[0]))):
		name = cmp.Or(scsiOps[strings.TrimPrefix(name, "0x")], name)
	}
	op, ttl, err := parseOp(name)
	if errors.Is(err, errUnknownOp) {
		err = fmt.Errorf("%s in %s %w; name another column with -op, or take every row for a read with -op none",
			escape.Excerpt(row[r.op]), r.describe("", r.op), err)
	}
	return op, ttl, err
}

// timeAndTTL moves the clock, which matters only where there are TTLs.
func (r *rows) timeAndTTL(row []string, ttl time.Duration) (time.Duration, error) {
	if given := field(row, r.time); given != "" {
		at, err := parseTime(given, r.name(r.time))
		if err != nil {
			return 0, err
		}
		r.b.advance(at)
	}
	if ttl == KeepTTL {
		return ttl, nil
	}
	return parseTTL(field(row, r.ttl), r.name(r.ttl))
}

func (r *rows) observe(key Key, text string, size int32) {
	if r.keyGuessed {
		r.trend.add(text)
	}
	if !r.sizeGuessed {
		return
	}
	if int(key) == len(r.firstSizes) {
		r.firstSizes = append(r.firstSizes, size)
	} else if r.repeats++; r.firstSizes[key] != size {
		r.resized++
	}
}

// finish says what was taken for what, and refuses a guess that the data contradicts.
func (r *rows) finish() error {
	const evidence = 4 // rows; fewer prove nothing
	b := r.b
	b.reading.Key = r.describe(" and ", r.key...)
	if r.size != noColumn {
		b.reading.Size = r.describe("", r.size)
	}
	if r.op != noColumn {
		b.note("Operation: %s", r.describe("", r.op))
	}
	if r.repeat != noColumn {
		b.note("Each row counts as often as %s says", r.describe("", r.repeat))
	}
	if r.ttl != noColumn && r.time != noColumn {
		b.note("TTL: %s, by the time in %s", r.describe("", r.ttl), r.describe("", r.time))
	}
	doubt := ""
	switch {
	case !r.keyGuessed || len(b.requests) < evidence:
	case r.trend.rose && !r.trend.fell:
		doubt = "only ever rises, as a time or a row's number does"
	case r.trend.fell && !r.trend.rose:
		doubt = "only ever falls, as a time or a row's number may"
	case len(b.keys) == len(b.requests):
		doubt = "never repeats"
	case len(b.keys) == 1 && r.width > 1:
		doubt = "never changes"
	}
	if doubt != "" {
		return fmt.Errorf("%s was taken for the key, but it %s; name the key's column with -key, even if it is that one: %s", b.reading.Key, doubt, r.list())
	}
	if r.repeats >= evidence && 2*r.resized > r.repeats {
		return fmt.Errorf("%s was taken for the key and %s for the size, but that mostly differs between requests for one key; name them with -key and -size, or give -size none",
			b.reading.Key, b.reading.Size)
	}
	return nil
}

// A trend is the ways that a column has gone from row to row.
type trend struct {
	last       string
	rose, fell bool
}

func (t *trend) add(text string) {
	if t.rose && t.fell {
		return
	}
	if t.last != "" {
		order := cmp.Compare(text, t.last)
		if x, err := strconv.ParseFloat(text, 64); err == nil {
			if last, err := strconv.ParseFloat(t.last, 64); err == nil && x != last {
				order = cmp.Compare(x, last)
			}
		}
		t.rose, t.fell = t.rose || order > 0, t.fell || order < 0
	}
	t.last = text
}
