package resp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
)

// readAll returns each request, and then the error that ended them.
func readAll(r *Reader) (got []string) {
	for {
		args, err := r.Read()
		if _, refused := errors.AsType[Refusal](err); refused {
			got = append(got, "refused")
		} else if err != nil {
			return append(got, err.Error())
		} else {
			got = append(got, fmt.Sprintf("%q", args))
		}
	}
}

func request(args ...string) string {
	out := AppendNumber(nil, Array, int64(len(args)))
	for _, arg := range args {
		out = AppendBulk(out, arg)
	}
	return string(out)
}

var samples = map[string][]string{
	request("GET", "k") + request("SET", "", "a\r\nb"): {`["GET" "k"]`, `["SET" "" "a\r\nb"]`, "EOF"},
	"*0\r\n*-1\r\n\r\n \n  PING \t x\n":                {`["PING" "x"]`, "EOF"},
	`set "a b\x41\n\q" 'it\'s\n' x"y z" ""` + "\r\n":   {`["set" "a bA\nq" "it's\\n" "xy z" ""]`, "EOF"},
	"*2\r\n$3\r\nGET\r\n$1\r\n":                        {"EOF"},
	"get \"k\n":                                        {"Protocol error: unbalanced quotes in request"},
	"get 'k'x\n":                                       {"Protocol error: unbalanced quotes in request"},
	"*x\r\n":                                           {"Protocol error: invalid multibulk length"},
	"*1048577\r\n":                                     {"Protocol error: invalid multibulk length"},
	"*1\r\n:1\r\n":                                     {"Protocol error: expected '$', got ':'"},
	"*1\r\n$-1\r\n":                                    {"Protocol error: invalid bulk length"},
	"*1\r\n$536870913\r\n":                             {"Protocol error: invalid bulk length"},
	"*1\r\n$99999999999999999999\r\n":                  {"Protocol error: invalid bulk length"},
	"*1\r\n$1\r\nab\r\n":                               {"Protocol error: an argument is longer than its bulk length"},
	strings.Repeat("a", MaxLine+1):                     {"Protocol error: too big inline request"},
	"*" + strings.Repeat("1", MaxLine):                 {"Protocol error: too big mbulk count string"},
	"*1\r\n$" + strings.Repeat("1", MaxLine):           {"Protocol error: too big bulk count string"},
}

func TestRequestsReadTheSameHoweverTheyArrive(t *testing.T) {
	for input, want := range samples {
		for _, src := range []io.Reader{strings.NewReader(input), iotest.OneByteReader(strings.NewReader(input))} {
			if got := readAll(NewReader(src)); !slices.Equal(got, want) {
				t.Errorf("%.60q: got %q, want %q", input, got, want)
			}
		}
	}
}

func TestMemoryFollowsTheBytesAndNotTheLengths(t *testing.T) {
	for _, input := range []string{"*1048576\r\n$1\r\na\r\n", "*1\r\n$536870912\r\n" + strings.Repeat("a", 100_000)} {
		r := NewReader(strings.NewReader(input))
		if _, err := r.Read(); !errors.Is(err, io.EOF) {
			t.Fatal(err)
		}
		if held := cap(r.buf) + 16*cap(r.spans) + 24*cap(r.args); held > 2*len(input)+2*firstBuffer {
			t.Errorf("%d bytes of input took %d", len(input), held)
		}
	}
}

func TestLargeRequestGivesItsMemoryBack(t *testing.T) {
	value := strings.Repeat("0123456789", 300_000)
	r := NewReader(strings.NewReader(request("SET", "k", value) + request("PING")))
	if args, err := r.Read(); err != nil || string(args[2]) != value {
		t.Fatalf("the value did not come whole: %v", err)
	}
	if args, err := r.Read(); err != nil || string(args[0]) != "PING" || cap(r.buf) > keptBuffer {
		t.Fatalf("got %q, %v, with a buffer of %d", args, err, cap(r.buf))
	}
}

func TestRefusalComesBeforeTheBytesAndTheNextRequestIsRead(t *testing.T) {
	large := request("MSET", "a", strings.Repeat("PING\r\n", 1<<20), "b", "PING\r\n")
	src := strings.NewReader(large + request("GET", "a"))
	r := NewReader(src)
	r.Admit = func(int64) error { return io.ErrShortBuffer }
	if _, err := r.Read(); !errors.Is(err, io.ErrShortBuffer) || src.Len() < len(large)-firstBuffer {
		t.Fatalf("got %v with %d bytes left", err, src.Len())
	}
	if got := readAll(r); !slices.Equal(got, []string{`["GET" "a"]`, "EOF"}) || cap(r.buf) > firstBuffer {
		t.Errorf("then came %.100q, with a buffer of %d", got, cap(r.buf))
	}
}

func TestErrorStaysOneLineOfText(t *testing.T) {
	if got := string(AppendError(nil, "ERR a\r\n+OK\x1b[2J")); got != "-ERR a  +OK [2J\r\n" {
		t.Errorf("got %q", got)
	}
}

func FuzzReader(f *testing.F) {
	for input := range samples {
		if len(input) < 100 {
			f.Add([]byte(input))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		whole := readAll(NewReader(bytes.NewReader(input)))
		if bytewise := readAll(NewReader(iotest.OneByteReader(bytes.NewReader(input)))); !slices.Equal(whole, bytewise) {
			t.Fatalf("at once %q, byte by byte %q", whole, bytewise)
		}
		echo := readAll(NewReader(strings.NewReader(request("ECHO", string(input)))))
		if want := fmt.Sprintf(`["ECHO" %q]`, input); echo[0] != want {
			t.Fatalf("as an argument it became %s", echo[0])
		}
	})
}

func FuzzParseInt(f *testing.F) {
	for _, s := range []string{"0", "-0", "01", "+1", "-", "", "1 ", "9223372036854775807", "9223372036854775808", "-9223372036854775808", "18446744073709551617"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, err := strconv.ParseInt(text, 10, 64)
		valid := err == nil && strconv.FormatInt(want, 10) == text
		if got, ok := ParseInt([]byte(text)); ok != valid || ok && got != want {
			t.Fatalf("%q gave %d, %v", text, got, ok)
		}
	})
}
