package tracefile

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/thermos-cache/thermos/internal/text/escape"
)

// accessLine matches the common log format, with which nginx's and Apache's usual ones
// begin. It gives what stands before the time, the request, the status and the bytes.
var accessLine = regexp.MustCompile(`^(.*?)\s\[\d[^\]]*\]\s+"((?:[^"\\]|\\.)*)"\s+(\d{3})\s+(\d+|-)(?:\s|$)`)

// virtualHost matches what Apache's vhost_combined puts first.
var virtualHost = regexp.MustCompile(`^(\S+:\d+) \S+ \S+ \S+$`)

// An accessLog is replayed as a cache of responses would see it.
type accessLog struct{ b *builder }

func newAccessLog(b *builder) accessLog {
	b.reading.Key, b.reading.Size = "the URL, with its query", "the bytes sent for a GET with status 200"
	return accessLog{b}
}

func (a accessLog) parse(l line) error {
	m := accessLine.FindStringSubmatch(l.text)
	if m == nil {
		return fmt.Errorf("%w an access log in the common or the combined format: %s; -format csv with -key and -size reads other logs",
			errMalformed, escape.Excerpt(l.text))
	}
	request, status, sent := strings.Fields(m[2]), m[3], m[4]
	if len(request) > 2 && strings.HasPrefix(request[len(request)-1], "HTTP/") {
		request = request[:len(request)-1]
	}
	if len(request) < 2 {
		a.b.passed["malformed requests"]++
		return nil
	}
	method, url, failed := request[0], strings.Join(request[1:], " "), status >= "400"
	if host := virtualHost.FindStringSubmatch(m[1]); host != nil {
		url, a.b.reading.Key = host[1]+url, "the host and the URL, with its query"
	}
	switch method {
	case "GET", "HEAD":
		op, size := Get, int32(unknownSize)
		if failed {
			op = Lookup
		} else if method == "GET" && status == "200" && !a.b.unsized {
			var err error
			size, err = parseSize(strings.Replace(sent, "-", "0", 1))
			if err != nil {
				return err
			}
		}
		a.b.add(url, op, size, 0)
	case "POST", "PUT", "PATCH", "DELETE", "PURGE":
		if _, seen := a.b.keys[url]; seen && !failed {
			a.b.add(url, Delete, unknownSize, 0)
		} else {
			a.b.passed[method]++
		}
	default:
		a.b.passed["other methods"]++
	}
	return nil
}

func (accessLog) finish() error { return nil }
