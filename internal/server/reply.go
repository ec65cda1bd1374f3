package server

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/resp"
)

// A redisError is sent as it is. It begins with its code.
type redisError string

func (e redisError) Error() string { return string(e) }

const (
	errSyntax     redisError = "ERR syntax error"
	errNotInteger redisError = "ERR value is not an integer or out of range"
	errOverflow   redisError = "ERR increment or decrement would overflow"
	errWrongType  redisError = "WRONGTYPE Operation against a key holding the wrong kind of value"
	errFull       redisError = "OOM command not allowed when used memory > 'maxmemory'."
)

func errorf(format string, args ...any) error { return redisError(fmt.Sprintf("ERR "+format, args...)) }

// quoted returns as much of an argument as Redis shows in an error.
func quoted(arg []byte) string {
	const most = 128
	text, _, _ := strings.Cut(string(arg[:min(len(arg), most)]), "\x00")
	return text
}

// failWith answers with an error, in Redis's words where it has some.
func (c *conn) failWith(err error) {
	text, ok := errors.AsType[redisError](err)
	switch {
	case ok:
	case errors.Is(err, thermos.ErrFull) && errors.Is(err, syscall.ENOSPC):
		text = errFull + " The disk is full."
	case errors.Is(err, thermos.ErrFull):
		text = errFull
	case errors.Is(err, thermos.ErrWrongType):
		text = errWrongType
	case errors.Is(err, thermos.ErrNotInteger):
		text = errNotInteger
	case errors.Is(err, thermos.ErrOverflow):
		text = errOverflow
	default:
		text = redisError("ERR " + plain(err))
	}
	c.out = resp.AppendError(c.out, string(text))
}

func plain(err error) string { return strings.TrimPrefix(err.Error(), "thermos: ") }

// The replies give nil, so that a command can end with one.

func (c *conn) ok() error {
	c.out = append(c.out, "+OK\r\n"...)
	return nil
}

// okUnless answers OK if there is no error.
func (c *conn) okUnless(err error) error {
	if err != nil {
		return err
	}
	return c.ok()
}

func (c *conn) status(text string) error {
	c.out = resp.AppendStatus(c.out, text)
	return nil
}

func (c *conn) integer(n int64) error {
	c.out = resp.AppendNumber(c.out, resp.Integer, n)
	return nil
}

// flag answers 1 or 0 if there is no error.
func (c *conn) flag(set bool, err error) error {
	switch {
	case err != nil:
		return err
	case set:
		return c.integer(1)
	}
	return c.integer(0)
}

func (c *conn) null() error {
	if c.resp3 {
		c.out = append(c.out, "_\r\n"...)
	} else {
		c.out = append(c.out, "$-1\r\n"...)
	}
	return nil
}

func (c *conn) nullArray() error {
	if c.resp3 {
		return c.null()
	}
	c.out = append(c.out, "*-1\r\n"...)
	return nil
}

// nullIfMissing answers a miss, and returns any other error.
func (c *conn) nullIfMissing(err error) error {
	if errors.Is(err, thermos.ErrNotFound) {
		return c.null()
	}
	return err
}

// texts adds strings, each a reply or an element of one.
func (c *conn) texts(all ...string) {
	for _, text := range all {
		c.out = resp.AppendBulk(c.out, text)
	}
}

func (c *conn) text(s string) error {
	c.texts(s)
	return nil
}

// value answers with bytes that read gave. Large ones are not in the scratch buffer, and go out uncopied.
func (c *conn) value(b []byte) error {
	if len(b) <= maxScratch {
		c.out = resp.AppendBulk(c.out, b)
		return nil
	}
	c.out = resp.AppendNumber(c.out, resp.Bulk, int64(len(b)))
	c.give(b)
	c.out = append(c.out, "\r\n"...)
	return nil
}

// document answers with lines for people.
func (c *conn) document(text string) error {
	if !c.resp3 {
		return c.text(text)
	}
	const format = "txt:"
	c.out = append(resp.AppendNumber(c.out, resp.Verbatim, int64(len(format)+len(text))), format+text+"\r\n"...)
	return nil
}

// begin starts an array, a set or a map of n members. RESP2 has an array for each.
func (c *conn) begin(kind byte, n int) {
	if !c.resp3 {
		if kind == resp.Map {
			n *= 2
		}
		kind = resp.Array
	}
	c.out = resp.AppendNumber(c.out, kind, int64(n))
}

const maxScratch = 128 << 10

// read returns an entry of any type, and counts as an access. The value is valid until the next read.
func (c *conn) read(key string) (thermos.Entry, error) {
	e, err := c.cache.GetEntry(c.scratch[:0], key)
	c.recycle(e.Value)
	return e, err
}

// recycle keeps a buffer that has outgrown the scratch, unless it is large.
func (c *conn) recycle(b []byte) {
	if cap(b) > cap(c.scratch) && cap(b) <= maxScratch {
		c.scratch = b
	}
}
