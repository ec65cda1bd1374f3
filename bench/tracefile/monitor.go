package tracefile

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/thermos-cache/thermos/internal/text/escape"
)

// monitorLine matches up to the command, and gives the time and the database.
var monitorLine = regexp.MustCompile(`^\s*\+?(\d+\.\d+) \[(\d+) [^"]*\] "`)

// monitorChatter is what redis-cli prints besides.
var monitorChatter = regexp.MustCompile(`^\s*(\+?OK\s*$|\^C|\(\d+\.\d+s\)|Error: |Warning: |Reading messages)`)

// A monitor reads the output of Redis's MONITOR.
type monitor struct {
	b    *builder
	now  time.Time
	db   string
	used map[string][]string // the keys of each database since it was flushed
	held map[string]int32    // their sizes
}

func newMonitor(b *builder) *monitor {
	b.reading.Key, b.reading.Size = "each command's keys, with their database", "that of the value last written"
	return &monitor{b: b, used: map[string][]string{}, held: map[string]int32{}}
}

func (m *monitor) parse(l line) (err error) {
	const longestStart = 300 // keeps the pattern off a large value
	start := l.text[:min(len(l.text), longestStart)]
	found := monitorLine.FindStringSubmatch(start)
	if found == nil && monitorChatter.MatchString(start) {
		return nil
	}
	var args []string
	if found != nil {
		args = splitQuoted(l.text[len(found[0])-1:])
	}
	if args == nil {
		return fmt.Errorf("%w Redis's MONITOR: %s", errMalformed, escape.Excerpt(l.text))
	}
	m.now, err = parseTime(found[1], "")
	if err != nil {
		return err
	}
	m.b.advance(m.now)
	m.db = found[2]
	if name := strings.ToUpper(args[0]); !m.command(name, args[1:]) {
		m.b.passed[name[:min(len(name), 30)]]++
	}
	return nil
}

func (*monitor) finish() error { return nil }

// splitQuoted returns the arguments, or nil if they are malformed. Redis escapes them as C does.
func splitQuoted(text string) (args []string) {
	for text = strings.TrimSpace(text); text != ""; text = strings.TrimLeft(text, " ") {
		quoted, err := strconv.QuotedPrefix(text)
		if err != nil || quoted[0] != '"' {
			return nil
		}
		arg, _ := strconv.Unquote(quoted) // QuotedPrefix has checked it
		args, text = append(args, arg), text[len(quoted):]
	}
	return args
}

// size returns 0 if it is not known.
func (m *monitor) size(key string) int32 { return max(m.held[m.db+" "+key], 0) }

func (m *monitor) add(key string, op Op, size int32, ttl time.Duration) {
	key = m.db + " " + key
	last, seen := m.held[key]
	if !seen {
		m.used[m.db], last = append(m.used[m.db], key), unknownSize
	}
	if op == Delete {
		last = unknownSize
	} else if size != unknownSize {
		last = size
	}
	m.held[key] = last
	m.b.add(key, op, size, ttl)
}

// flush deletes each key of a database.
func (m *monitor) flush(db string) {
	for _, key := range m.used[db] {
		m.b.add(key, Delete, unknownSize, 0)
		delete(m.held, key)
	}
	delete(m.used, db)
}

// ttl returns what is left of a number that follows EX, PX, EXAT or PXAT. It is 0 or less for one that has passed.
func (m *monitor) ttl(option, number string) (ttl time.Duration, ok bool) {
	n, err := strconv.ParseInt(number, 10, 64)
	unit := time.Second
	if option[0] == 'P' {
		unit = time.Millisecond
	}
	limit := int64(2 * longestTTL / unit)
	ttl = time.Duration(min(max(n, 0), limit)) * unit
	if strings.HasSuffix(option, "AT") {
		ttl = time.Unix(0, 0).Add(ttl).Sub(m.now)
	}
	return ttl, err == nil
}

// addWithTTL deletes the key if the TTL has passed.
func (m *monitor) addWithTTL(key string, op Op, size int32, option, number string) bool {
	ttl, ok := m.ttl(option, number)
	if ok && ttl <= 0 {
		m.add(key, Delete, unknownSize, 0)
	} else if ok {
		m.add(key, op, size, cmp.Or(ttl.Round(time.Millisecond), time.Millisecond))
	}
	return ok
}
