// Package tracefile reads access traces: tables with or without a header, JSON Lines,
// Twitter's and ARC's traces, the output of Redis's MONITOR, web servers' logs, and
// Thermos's own recordings.
//
// A file may be compressed with gzip or zstd, and be in UTF-8, UTF-16 or UTF-32. Blank
// lines and comments ("# ...") are passed over. What cannot be read, and a guess that
// the data contradicts, is an error that names the flag of "bench trace" to settle it.
package tracefile

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/thermos-cache/thermos/internal/record"
)

// A Format is a kind of file.
type Format string

// The formats.
const (
	CSV         Format = "csv" // any table, down to one key a line
	JSONLines   Format = "jsonl"
	Twitter     Format = "twitter"
	ARC         Format = "arc"
	LibCacheSim Format = "libcachesim" // a table, of time, key and size if it has no header
	Monitor     Format = "monitor"
	AccessLog   Format = "access-log"
	Recording   Format = "recording" // of Cache.Record
)

// Formats returns them all.
func Formats() []Format {
	return []Format{CSV, JSONLines, Twitter, ARC, LibCacheSim, Monitor, AccessLog, Recording}
}

// None, as a column, says that there is no such column.
const None = "none"

// Options settle what is otherwise worked out from the file. A column is given by its
// name, or by its number from 1.
type Options struct {
	Format Format
	Key    string // a column, or several with commas between them
	Size   string // a column, or None
	Op     string // a column, or None to take every row for a read
	First  int    // read no more than this many requests; 0 for all
}

// headLines are looked at to work out the format and the columns.
const headLines = 1000

// A parser turns lines into requests.
type parser interface {
	parse(l line) error
	// finish is called after the last line.
	finish() error
}

// Named reads the trace in a file, and names it after the path.
func Named(path string, r io.Reader, opts Options) (*Trace, error) {
	name := filepath.Base(path)
	for _, compressed := range []string{".gz", ".zst", ".zstd"} {
		name = strings.TrimSuffix(name, compressed)
	}
	if opts.Format == "" && opts.Key == "" && strings.EqualFold(filepath.Ext(name), ".lis") {
		opts.Format = ARC
	}
	t, err := Read(r, opts)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", printable(path), err)
	}
	t.Name = strings.TrimSuffix(name, filepath.Ext(name))
	return t, nil
}

// Read reads a trace. An error names the first line that cannot be read.
func Read(r io.Reader, opts Options) (*Trace, error) {
	unpacked, release, err := unpack(r)
	if err != nil {
		return nil, err
	}
	defer release()
	if magic, _ := unpacked.Peek(len(record.Magic)); string(magic) == record.Magic || opts.Format == Recording {
		return readRecording(unpacked, opts)
	}
	in := newLines(unpacked)
	head, err := in.head(headLines)
	if err != nil {
		return nil, err
	} else if len(head) == 0 {
		return nil, errNoRequest
	}
	b := newBuilder(opts)
	p, head, err := newParser(b, head, in.heading, opts)
	if err != nil {
		return nil, err
	}
	for !b.full() {
		var l line
		if len(head) > 0 {
			l, head = head[0], head[1:]
		} else if l, err = in.next(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		switch err := p.parse(l); {
		case errors.Is(err, errMalformed) && l.unended && len(b.requests) > 0:
			b.note("The last line is cut short, and was left out")
		case err != nil:
			return nil, l.errorf("%w", err)
		case b.overfull():
			return nil, l.errorf("%w", errTooMany)
		}
	}
	if in.markers > 0 {
		b.passed["lines with a lone *"] = in.markers
	}
	if err := p.finish(); err != nil {
		return nil, err
	}
	return b.trace()
}

// errMalformed is a line of a log that does not have the log's form. A log that is still
// being written, or whose capture was stopped, may end in one.
var errMalformed = errors.New("this is not a line of")

// newParser also gives those lines of the head that are left for it.
func newParser(b *builder, head []line, heading string, opts Options) (parser, []line, error) {
	b.reading.Format = opts.Format
	if opts.Format == "" {
		b.reading.Format = detect(head, opts)
	}
	format := b.reading.Format
	if slices.Contains([]Format{ARC, Monitor, AccessLog}, format) && (opts.Key != "" || opts.Op != "" || opts.Size != "" && opts.Size != None) {
		return nil, nil, fmt.Errorf("the format %s has no columns to choose among, and takes only -size none; -format csv reads the file as a table", format)
	}
	switch format {
	case ARC:
		return newARC(b), head, nil
	case Monitor:
		return newMonitor(b), head, nil
	case AccessLog:
		return newAccessLog(b), head, nil
	case JSONLines:
		p, err := newJSONLines(b, head, opts)
		return p, head, err
	case CSV, Twitter, LibCacheSim:
		return newTable(b, head, heading, opts)
	}
	return nil, nil, fmt.Errorf("there is no format %q", format)
}

func detect(head []line, opts Options) Format {
	some := func(is func(text string) bool) bool {
		return slices.ContainsFunc(head[:min(len(head), maxTitle+1)], func(l line) bool { return is(l.text) })
	}
	switch {
	case some(jsonStart.MatchString):
		return JSONLines
	case some(monitorLine.MatchString):
		return Monitor
	case some(accessLine.MatchString):
		return AccessLog
	case some(isTwitter):
		return Twitter
	case opts.Key == "" && isARC(head):
		return ARC
	}
	return CSV
}
