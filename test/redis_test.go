package test

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	. "github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
)

func withoutRedis(t *testing.T, why string) {
	if os.Getenv("THERMOS_REQUIRE_REDIS") == "1" {
		t.Fatalf("%s, and THERMOS_REQUIRE_REDIS=1", why)
	}
	t.Skipf("%s: nothing to compare with", why)
}

// startRedis runs a server of the test's own, which listens on no TCP port.
func startRedis(t *testing.T) *redis.Client {
	if _, err := exec.LookPath("redis-server"); err != nil {
		withoutRedis(t, "redis-server is not installed")
	}
	dir, err := os.MkdirTemp("", "redis") // t.TempDir can be too long for a socket
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket := filepath.Join(dir, "socket")
	server := exec.CommandContext(t.Context(), "redis-server",
		"--port", "0", "--unixsocket", socket, "--unixsocketperm", "700", "--dir", dir, "--save", "")
	output, err := server.StdoutPipe()
	must(t, err)
	must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // the end of the context has killed it
	var log string
	for lines := bufio.NewScanner(output); !strings.Contains(log, "ready to accept connections"); {
		if !lines.Scan() {
			t.Fatalf("redis-server ended:\n%s", log)
		}
		log += strings.ToLower(lines.Text()) + "\n"
	}
	client := redis.NewClient(&redis.Options{Network: "unix", Addr: socket, Protocol: 2, ReadTimeout: time.Minute, MaxRetries: -1})
	t.Cleanup(func() { _ = client.Close() })
	if err := client.Do(t.Context(), "PEXPIRETIME", "k").Err(); err != nil && strings.Contains(err.Error(), "unknown command") {
		withoutRedis(t, "redis-server is older than version 7")
	}
	return client
}

// A redisDuel sends each command to both. Redis's clock cannot be set, so every
// deadline is long past or hours ahead, and the cache's clock follows Redis's.
type redisDuel struct {
	*testing.T
	rng    *rand.Rand
	server *redis.Client
	cache  *Cache
	clock  *testkit.Clock
	base   time.Time
}

// ask returns Redis's reply, with its errors as Thermos's.
func (d *redisDuel) ask(args ...any) any {
	reply, err := d.server.Do(d.Context(), args...).Result()
	if err == nil || errors.Is(err, redis.Nil) {
		return reply
	}
	for text, kind := range map[string]error{
		"not an integer": ErrNotInteger, "would overflow": ErrOverflow,
		"syntax error": ErrInvalid, "invalid expire time": ErrInvalid, "not compatible": ErrInvalid,
	} {
		if strings.Contains(err.Error(), text) {
			return kind
		}
	}
	d.Fatalf("%.40v: %v", args, err)
	return nil
}

// agree compares a reply of Redis with the cache's result, put in Redis's terms.
func (d *redisDuel) agree(args []any, want, got any, err error) {
	d.Helper()
	switch result := got.(type) {
	case bool:
		got = map[bool]int{true: 1}[result]
	case []byte:
		got = string(result)
	}
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrExists) {
		got = nil
	} else if err != nil {
		got = err
	}
	if kind, ok := want.(error); (!ok || !errors.Is(err, kind)) && fmt.Sprint(got) != fmt.Sprint(want) {
		d.Fatalf("%.40s: Thermos gave %.80s, Redis %.80s", fmt.Sprint(args), fmt.Sprint(got), fmt.Sprint(want))
	}
}

// both sends a command to Redis, and compares the reply with the results that it is given.
func (d *redisDuel) both(got any, err error) func(args ...any) {
	return func(args ...any) { d.Helper(); d.agree(args, d.ask(args...), got, err) }
}

// timed is for a command with a TTL, which the cache must get at the instant that Redis did.
func (d *redisDuel) timed(args []any, key string, ttl time.Duration, call func() (any, error)) {
	want := d.ask(args...)
	if deadline := d.ask("PEXPIRETIME", key).(int64); ttl > 0 && deadline > 0 && (want == "OK" || want == int64(1)) {
		d.clock.Set(time.UnixMilli(deadline - ttl.Milliseconds()))
	}
	got, err := call()
	d.agree(args, want, got, err)
}

func (d *redisDuel) key() string { return fmt.Sprintf("%c:%d", 'a'+d.rng.IntN(3), d.rng.IntN(5)) }

func (d *redisDuel) value() []byte {
	texts := []string{"", "0", "7", "-12", "+1", "01", "-0", " 1", "1.5", "9223372036854775807", "-9223372036854775808", "9223372036854775808"}
	if d.rng.IntN(4) > 0 {
		return []byte(texts[d.rng.IntN(len(texts))])
	}
	return []func(id, n int) []byte{valueOf, proseOf}[d.rng.IntN(2)](d.rng.Int(), d.rng.IntN(10*kib))
}

// instant returns few enough different ones for GT and LT to meet equal deadlines.
func (d *redisDuel) instant() time.Time {
	return d.base.AddDate(0, 0, 2*d.rng.IntN(6)-1).Add(time.Duration(d.rng.IntN(2)) * time.Millisecond)
}

// ttl is never near the key's present one, where GT and LT would turn on the exact time.
func (d *redisDuel) ttl(key string) time.Duration {
	ttl := time.Duration(d.rng.IntN(8)-1) * 25 * time.Hour
	if left, _ := d.cache.TTL(key); ttl > 0 && (left-ttl).Abs() < time.Hour {
		ttl += 3 * time.Hour
	}
	return ttl
}

func (d *redisDuel) set(key string) {
	value, ttl := d.value(), time.Duration(0)
	args := []any{"SET", key, value}
	var opts []SetOption
	maybe := func(oneIn int, opt SetOption, words ...any) bool {
		chosen := d.rng.IntN(oneIn) == 0
		if chosen {
			opts, args = append(opts, opt), append(args, words...)
		}
		return chosen
	}
	maybe(6, IfAbsent(), "NX")
	maybe(6, IfPresent(), "XX")
	maybe(6, KeepTTL(), "KEEPTTL")
	at := d.instant()
	maybe(4, WithDeadline(at), "PXAT", at.UnixMilli())
	if next := d.ttl(key); maybe(4, WithTTL(next), "PX", next.Milliseconds()) {
		ttl = next
	}
	d.timed(args, key, ttl, func() (any, error) { return "OK", d.cache.Set(key, value, opts...) })
}

func (d *redisDuel) expire(key string) {
	var conds []ExpireCond
	var words []any
	for range d.rng.IntN(3) {
		i := d.rng.IntN(4)
		conds, words = append(conds, []ExpireCond{NX, XX, GT, LT}[i]), append(words, []string{"NX", "XX", "GT", "LT"}[i])
	}
	if at := d.instant(); d.rng.IntN(2) == 0 {
		d.both(d.cache.ExpireAt(key, at, conds...))(append([]any{"PEXPIREAT", key, at.UnixMilli()}, words...)...)
		return
	}
	ttl := d.ttl(key)
	d.timed(append([]any{"PEXPIRE", key, ttl.Milliseconds()}, words...), key, ttl, func() (any, error) {
		return d.cache.Expire(key, ttl, conds...)
	})
}

func (d *redisDuel) step(key string) {
	switch c, n := d.cache, d.rng.IntN(100); {
	case n < 35:
		d.set(key)
	case n < 60:
		d.expire(key)
	case n < 75:
		delta := []int64{0, 1, -1, 1000, math.MaxInt64, math.MinInt64}[d.rng.IntN(6)]
		d.both(c.Incr(key, delta))("INCRBY", key, delta)
	case n < 82:
		d.both(c.Persist(key))("PERSIST", key)
	case n < 88:
		d.both(c.Delete(key))("DEL", key)
	case n < 92:
		must(d, c.Update(key, appendBang))
		info, err := c.Inspect(key)
		d.both(info.Size, err)("APPEND", key, "!")
	case n < 96:
		keys, values := []string{d.key(), key, d.key()}, make([]any, 3)
		err := c.GetMany(keys, func(i int, value []byte) { values[i] = string(value) })
		d.both(values, err)("MGET", keys[0], keys[1], keys[2])
	case n < 99:
		want, err := d.server.Keys(d.Context(), key[:2]+"*").Result()
		must(d, err)
		d.agree([]any{"KEYS", key[:2]}, slices.Sorted(slices.Values(want)), slices.Sorted(c.Keys(key[:2])), nil)
	default:
		d.both("OK", c.Clear())("FLUSHDB")
	}
}

func (d *redisDuel) compare(key string) {
	d.both(d.cache.Get(key))("GET", key)
	switch at, err := d.cache.Deadline(key); {
	case errors.Is(err, ErrNotFound):
		d.both(-2, nil)("PEXPIRETIME", key)
	case at.IsZero():
		d.both(-1, err)("PEXPIRETIME", key)
	default:
		d.both(at.UnixMilli(), err)("PEXPIRETIME", key)
	}
}

func TestRepliesValuesAndDeadlinesMatchRedis(t *testing.T) {
	t.Parallel()
	d := &redisDuel{T: t, rng: seeded(t, 0), server: startRedis(t), clock: newClock(), base: time.Now()}
	d.clock.Set(d.base)
	opts := Options{MaxMemory: mib, Policy: NoEviction, CompressAbove: 100, Now: d.clock.Now}
	d.cache = openAt(t, scratchDir(t), opts)
	for step := range rounds(4000, 200000) {
		key := d.key()
		d.compare(key)
		d.step(key)
		d.compare(key)
		if step%500 == 499 {
			d.cache = reopen(t, d.cache, opts)
		}
	}
}
