package tracefile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/thermos-cache/thermos/internal/text/charset"
	"github.com/thermos-cache/thermos/internal/text/escape"
)

const (
	// maxLine is room for a large value in a line of MONITOR.
	maxLine = 16 << 20
	// maxHead is the bytes after which no more lines are read ahead.
	maxHead = 4 << 20
)

// A line is one that is neither blank nor a comment.
type line struct {
	number  int
	text    string
	unended bool // the file ends before the line does
}

func printable(text string) string { return escape.Text(text, `\`) }

func (l line) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %w", l.number, fmt.Errorf(format, args...))
}

// lines reads text in any of the forms that it is saved in.
type lines struct {
	scanner *bufio.Scanner
	markers int // lines with a lone *, which LIRS's traces have between their parts
	number  int
	comment string // the last so far
	heading string // the last comment above the first line

	searched int // bytes of the next line that hold no end
	unended  bool
}

// unpack returns the bytes of a file that may be compressed. release frees what that takes.
func unpack(r io.Reader) (_ *bufio.Reader, release func(), err error) {
	in := bufio.NewReader(r)
	magic, _ := in.Peek(4) // an error comes again with the first line
	switch {
	case bytes.HasPrefix(magic, []byte("\x1f\x8b")):
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, nil, fmt.Errorf("damaged gzip file: %w", err)
		}
		return bufio.NewReader(unzipped), func() {}, nil
	case string(magic) == "\x28\xb5\x2f\xfd", string(magic) == "\x50\x2a\x4d\x18": // pzstd begins with a frame to skip
		unzipped, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, nil, fmt.Errorf("damaged zstd file: %w", err)
		}
		return bufio.NewReader(unzipped), unzipped.Close, nil
	}
	return in, func() {}, nil
}

func newLines(r io.Reader) *lines {
	ls := &lines{scanner: bufio.NewScanner(charset.NewReader(r, charset.Lenient))}
	ls.scanner.Buffer(nil, maxLine)
	ls.scanner.Split(ls.split)
	return ls
}

// head gives the first lines, up to n.
func (ls *lines) head(n int) (head []line, err error) {
	for size := 0; len(head) < n && size < maxHead; {
		l, err := ls.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if head == nil {
			ls.heading = ls.comment
		}
		head, size = append(head, l), size+len(l.text)
	}
	return head, nil
}

// next returns io.EOF after the last line.
func (ls *lines) next() (line, error) {
	for ls.scanner.Scan() && ls.scanner.Err() == nil {
		ls.number++
		// Files that were joined have a byte-order mark in the middle, and DOS ends one with ^Z.
		l := line{ls.number, strings.Trim(ls.scanner.Text(), "\ufeff\x1a"), ls.unended}
		if strings.IndexByte(l.text, 0) >= 0 {
			return l, l.errorf("this is not text; a trace is text, which may be compressed with gzip or zstd")
		}
		switch rest := strings.TrimSpace(strings.Trim(l.text, " \t,;\"")); {
		case strings.HasPrefix(rest, "# "):
			ls.comment = rest[len("# "):]
		case rest == "*":
			ls.markers++
		case strings.HasPrefix(rest, "```"): // it was copied from Markdown
		case rest != "" && rest != "#" && (len(rest) < 3 || strings.Trim(rest, "-+=| ") != ""): // nor a rule below a header
			return l, nil
		}
	}
	l := line{number: ls.number + 1}
	switch err := ls.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return l, l.errorf("longer than %d MiB; a trace has one request a line", maxLine>>20)
	case err != nil:
		return l, l.errorf("%w", err)
	}
	return l, io.EOF
}

// split ends a line at LF, CRLF or CR.
func (ls *lines) split(data []byte, atEOF bool) (advance int, token []byte, err error) {
	from := ls.searched
	i := from + bytes.IndexAny(data[from:], "\r\n")
	switch ls.searched = 0; {
	case i < from && atEOF && len(data) > 0:
		ls.unended = true
		return len(data), data, nil
	case i < from, !atEOF && i == len(data)-1 && data[i] == '\r':
		ls.searched = max(len(data)-1, 0)
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}
