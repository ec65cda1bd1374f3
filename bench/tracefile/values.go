package tracefile

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/thermos-cache/thermos/internal/text/escape"
	"github.com/thermos-cache/thermos/internal/text/units"
)

func isNumber(field string) bool {
	return strings.Trim(field, "0123456789.,+-eE") == "" && strings.ContainsAny(field, "0123456789")
}

func isSize(field string) bool {
	_, err := parseSize(field)
	return err == nil
}

// parseSize takes "512" and a spreadsheet's "512.0" or "5.12E+02", but not "1.000", which may be a thousand.
func parseSize(field string) (int32, error) {
	if field == "" {
		return 0, errNoSize
	}
	digits := field
	for _, zeros := range []string{".0", ".00", ",0", ",00"} {
		digits = strings.TrimSuffix(digits, zeros)
	}
	if strings.ContainsAny(field, "eE") {
		if x, err := strconv.ParseFloat(field, 64); err == nil {
			digits = strconv.FormatFloat(x, 'f', -1, 64)
		}
	}
	size, err := strconv.ParseInt(digits, 10, 32)
	if err != nil || size < 0 {
		return 0, fmt.Errorf("the size %s is not a number of bytes under 2 GiB, in plain digits; name another column with -size, "+
			"or give -size none (a key with a space or a comma needs quotes)", escape.Excerpt(field))
	}
	return int32(size), nil
}

var (
	errNoSize    = errors.New("there is no size")
	errUnknownOp = errors.New("is not an operation such as get, set or delete")
	errNoAccess  = errors.New("the operation asks for no value")
)

// scsiOps are the codes in traces of disks, in hexadecimal.
var scsiOps = map[string]string{
	"8": "read", "08": "read", "28": "read", "a8": "read", "88": "read",
	"a": "write", "0a": "write", "2a": "write", "aa": "write", "8a": "write",
}

// parseOp takes a name in lower case. It gives KeepTTL for a change to a part of a value.
func parseOp(name string) (Op, time.Duration, error) {
	switch name {
	case "get", "gets", "get_lease", "mget", "read", "r", "head", "lookup", "hit", "miss":
		return Get, 0, nil
	case "set", "set_lease", "setex", "mset", "put", "write", "w", "insert", "update":
		return Set, 0, nil
	case "add", "setnx":
		return Add, 0, nil
	case "replace", "cas":
		return Replace, 0, nil
	case "append", "prepend", "incr", "decr":
		return Replace, KeepTTL, nil
	case "expire", "touch":
		return Expire, 0, nil
	case "delete", "del", "unlink", "remove", "invalidate", "purge", "post", "patch":
		return Delete, 0, nil
	case "options", "connect", "trace", "ping", "exists":
		return 0, 0, errNoAccess
	}
	return 0, 0, errUnknownOp
}

func isOp(field string) bool {
	_, _, err := parseOp(strings.ToLower(field))
	return !errors.Is(err, errUnknownOp)
}

// unitIn returns the unit that a column's name ends in, or else seconds.
func unitIn(name string) time.Duration {
	switch name = strings.ToLower(name); {
	case strings.HasSuffix(name, "ms"), strings.HasSuffix(name, "millis"):
		return time.Millisecond
	case strings.HasSuffix(name, "us"), strings.HasSuffix(name, "micros"):
		return time.Microsecond
	case strings.HasSuffix(name, "ns"), strings.HasSuffix(name, "nanos"):
		return time.Nanosecond
	}
	return time.Second
}

var timeLayouts = []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02 15:04:05Z07:00", time.DateTime, "02/Jan/2006:15:04:05 -0700"}

// parseTime takes a date, or a number. One too large for Unix seconds is in a smaller unit.
func parseTime(field, column string) (time.Time, error) {
	if x, err := strconv.ParseFloat(strings.Replace(field, ",", ".", 1), 64); err == nil && x >= 0 && x < 1e20 {
		const latest = 1e11 // seconds; as milliseconds, that is 1973
		for x *= unitIn(column).Seconds(); x >= latest; {
			x /= 1000
		}
		seconds, fraction := math.Modf(x)
		return time.Unix(int64(seconds), int64(math.Round(fraction*1e6))*1e3), nil
	}
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, field); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("the time %s is neither a number nor a date such as 2024-05-31 23:59:00, and the TTLs need it", escape.Excerpt(field))
}

// parseTTL returns 0 for none, which tables write as nothing, 0 or -1.
func parseTTL(field, column string) (time.Duration, error) {
	if field == "" || field == "-" {
		return 0, nil
	}
	if x, err := strconv.ParseFloat(field, 64); err == nil && !math.IsNaN(x) {
		return time.Duration(min(max(x, 0)*float64(unitIn(column)), float64(longestTTL))), nil
	}
	ttl, err := units.ParseDuration(field, unitIn(column))
	if err != nil {
		return 0, fmt.Errorf("the TTL %s is neither a number nor a duration such as 90s", escape.Excerpt(field))
	}
	return max(ttl, 0), nil
}
