package server

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/remote/socket"
	"github.com/thermos-cache/thermos/internal/resp"
	"github.com/thermos-cache/thermos/internal/testkit"
)

var must = testkit.Must

// patience is far more than anything takes, even on a loaded machine.
const patience = time.Minute

// TestMain runs the tests twice where there are loops, since other systems have only goroutines.
func TestMain(m *testing.M) {
	code := m.Run()
	if runtime.GOOS == "linux" && code == 0 && flag.Lookup("test.fuzz").Value.String() == "" {
		defaults.loops = 0
		code = m.Run()
	}
	os.Exit(code)
}

func serveWith(t testing.TB, opts thermos.Options, l limits) *Server {
	cache, err := thermos.Open(testkit.ScratchDir(t), opts)
	must(t, err)
	s, err := start(cache, l)
	must(t, err)
	t.Cleanup(func() { s.Close(); must(t, cache.Close()) })
	return s
}

func serve(t testing.TB) *Server { return serveWith(t, thermos.Options{MaxMemory: 32 << 20}, defaults) }

func needProgram(t *testing.T, name string) {
	if _, err := exec.LookPath(name); err != nil {
		missing(t, name)
	}
}

func missing(t *testing.T, what string) {
	if os.Getenv("THERMOS_REQUIRE_REDIS") == "1" {
		t.Fatalf("%s is not installed, and THERMOS_REQUIRE_REDIS=1", what)
	}
	t.Skipf("%s is not installed", what)
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Since(began) > patience {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

// A client sees replies as they are on the wire, with spaces for the ends of lines.
type client struct {
	testing.TB
	sock net.Conn
	in   *bufio.Reader
}

func newClient(t testing.TB, sock net.Conn) *client {
	t.Cleanup(func() { _ = sock.Close() })
	must(t, sock.SetDeadline(time.Now().Add(5*patience)))
	return &client{t, sock, bufio.NewReader(sock)}
}

func dial(t testing.TB, s *Server) *client {
	sock, err := socket.Dial(t.Context(), s.cache.Dir())
	must(t, err)
	return newClient(t, sock)
}

func request(args ...string) string {
	out := resp.AppendNumber(nil, resp.Array, int64(len(args)))
	for _, arg := range args {
		out = resp.AppendBulk(out, arg)
	}
	return string(out)
}

func (c *client) write(text string) {
	if _, err := io.WriteString(c.sock, text); err != nil {
		c.Errorf("writing: %v", err)
	}
}

func (c *client) do(args ...string) string {
	c.write(request(args...))
	return c.reply()
}

// want sends words with spaces between them.
func (c *client) want(command, reply string) {
	c.Helper()
	if got := c.do(strings.Fields(command)...); got != reply {
		c.Errorf("%.100s: got %.200q, want %.200q", command, got, reply)
	}
}

const closed = "(closed)"

func (c *client) reply() string {
	parts, err := readReply(c.in)
	if err != nil {
		return closed
	}
	return strings.Join(parts, " ")
}

// readReply returns the first line of a reply, and then its content or each of its members.
func readReply(in *bufio.Reader) ([]string, error) {
	line, err := in.ReadString('\n')
	if err != nil {
		return nil, err
	}
	head, ok := strings.CutSuffix(line, "\r\n")
	if !ok || head == "" || !strings.ContainsAny(head[:1], "+-:_$=*~%") {
		return nil, fmt.Errorf("%q begins no reply", line)
	}
	parts := []string{head}
	n, _ := strconv.Atoi(head[1:])
	switch head[0] {
	case resp.Bulk, resp.Verbatim:
		if n >= 0 {
			content := make([]byte, n+2)
			_, err = io.ReadFull(in, content)
			parts = append(parts, string(content[:n]))
		}
	case resp.Map:
		n *= 2
		fallthrough
	case resp.Array, resp.Set:
		for ; n > 0 && err == nil; n-- {
			var member []string
			member, err = readReply(in)
			parts = append(parts, strings.Join(member, " "))
		}
	}
	return parts, err
}
