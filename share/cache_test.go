package share

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// api is what both kinds of Cache have.
type api interface {
	Get(string) ([]byte, error)
	AppendGet([]byte, string) ([]byte, error)
	GetMany([]string, func(int, []byte)) error
	Peek(string) (thermos.Entry, error)
	Set(string, []byte, ...thermos.SetOption) error
	SetMany([]thermos.Entry, ...thermos.SetOption) error
	Update(string, func([]byte, bool) ([]byte, error), ...thermos.SetOption) error
	GetOrLoad(context.Context, string, func(context.Context) ([]byte, error), ...thermos.SetOption) ([]byte, error)
	Incr(string, int64) (int64, error)
	Delete(string) (bool, error)
	DeletePrefix(string) (int, error)
	Clear() error
	Expire(string, time.Duration, ...thermos.ExpireCond) (bool, error)
	ExpireAt(string, time.Time, ...thermos.ExpireCond) (bool, error)
	Persist(string) (bool, error)
	TTL(string) (time.Duration, error)
	Keys(string) iter.Seq[string]
	Len() int
	Stats() thermos.Stats
	Sync() error
	Close() error
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// randomCall returns a call with random arguments, wrong ones too.
func randomCall(rng *rand.Rand, now time.Time) func(api) []any {
	key := pick(rng, "a", "a", "ab", "b", "", "\xff\r\n", "json", strings.Repeat("k", 70_000))
	value := pick(rng, nil, []byte("7"), []byte("text"), []byte("9223372036854775807"), make([]byte, rng.IntN(20)*rng.IntN(10_000)))
	ttl := pick(rng, time.Second, time.Minute, 0, -1, math.MaxInt64)
	at := pick(rng, now.Add(time.Minute), now.Add(-1), time.Time{}, time.Unix(1<<50, 0))
	cond := pick(rng, 0, thermos.NX, thermos.XX, thermos.GT, thermos.LT, thermos.NX|thermos.GT)
	var opts []thermos.SetOption
	for range rng.IntN(3) {
		opts = append(opts, pick(rng, thermos.WithTTL(ttl), thermos.WithDeadline(at), thermos.KeepTTL(), thermos.IfAbsent(), thermos.IfPresent()))
	}
	kind := pick(rng, thermos.TypeBytes, thermos.TypeBytes, thermos.TypeJSON, 99)
	failure := pick(rng, nil, nil, nil, errors.ErrUnsupported, thermos.ErrChanged)
	all := func(results ...any) []any { return results }
	return pick(rng,
		func(c api) []any { return all(c.Get(key)) },
		func(c api) []any { return all(c.AppendGet([]byte("before"), key)) },
		func(c api) []any { return all(c.Peek(key)) },
		func(c api) []any { return all(c.Set(key, value)) },
		func(c api) []any { return all(c.Set(key, value, opts...)) },
		func(c api) []any {
			return all(c.SetMany([]thermos.Entry{{Key: "ab", Value: value, Deadline: at}, {Key: key, Value: value, Type: kind}, {Key: "b"}}, opts...))
		},
		func(c api) []any { return all(c.Incr(key, 1)) },
		func(c api) []any { return all(c.Delete(key)) },
		func(c api) []any { return all(c.DeletePrefix(key + "b")) },
		func(c api) []any { return all(c.Expire(key, ttl, cond)) },
		func(c api) []any { return all(c.ExpireAt(key, at, cond)) },
		func(c api) []any { return all(c.Persist(key)) },
		func(c api) []any { return all(c.TTL(key)) },
		func(c api) []any { return all(slices.Sorted(c.Keys(key[:len(key)/2]))) },
		func(c api) (seen []any) {
			err := c.GetMany([]string{"a", key, "none", "b", "a"}, func(i int, v []byte) { seen = append(seen, i, len(v)) })
			return append(seen, err)
		},
		func(c api) (seen []any) {
			err := c.Update(key, func(old []byte, found bool) ([]byte, error) { seen = all(old, found); return value, failure }, opts...)
			return append(seen, err)
		},
		func(c api) []any {
			return all(c.GetOrLoad(context.Background(), key, func(context.Context) ([]byte, error) { return value, failure }, opts...))
		},
	)
}

func describe(results []any) (text string) {
	for _, r := range results {
		switch r := r.(type) {
		case error:
			text += r.Error()
			for _, kind := range []error{
				thermos.ErrNotFound, thermos.ErrExists, thermos.ErrTooLarge, thermos.ErrInvalid, thermos.ErrWrongType,
				thermos.ErrNotInteger, thermos.ErrOverflow, thermos.ErrClosed, errors.ErrUnsupported,
			} {
				text += fmt.Sprint(" ", errors.Is(r, kind))
			}
		case []byte:
			text += fmt.Sprintf("%t %d %.30q", r == nil, len(r), r)
		case thermos.Entry:
			text += fmt.Sprint(r.Key, len(r.Value), r.Type, r.Deadline)
		default:
			text += fmt.Sprint(r)
		}
		text += "; "
	}
	return text
}

func TestGuestAnswersAsACacheOfOnesOwnDoes(t *testing.T) {
	clock, rng := testkit.NewClock(), testkit.Seeded(t, 1)
	opts := thermos.Options{MaxMemory: 1 << 20, Now: clock.Now, DefaultTTL: time.Hour, CompressAbove: 100}
	owner, guest, _ := trio(t, opts)
	own, err := thermos.Open(testkit.ScratchDir(t), opts)
	must(t, err)
	defer func() { must(t, own.Close()) }()
	for step := range testkit.Rounds(5000, 200_000) {
		if step%500 == 0 {
			must(t, errors.Join(own.Clear(), guest.Clear(), guest.Sync()))
			for _, c := range []*thermos.Cache{own, owner.owned.Load()} {
				must(t, thermos.NewTyped[int](c, thermos.JSON()).Set("json", 1))
			}
		}
		clock.Advance(time.Duration(rng.IntN(100)) * time.Millisecond)
		call := randomCall(rng, clock.Now())
		if got, want := describe(call(pick(rng, guest, guest, owner))), describe(call(own)); got != want {
			t.Fatalf("step %d:\n got %.600s\nwant %.600s", step, got, want)
		}
	}
	if got, want := guest.Stats(), own.Stats(); got.Hits != want.Hits || got.Misses != want.Misses || got.Writes != want.Writes {
		t.Errorf("got %+v, want %+v", got, want)
	}
	must(t, guest.Close())
	wantErr(t, guest.Set("k", nil), thermos.ErrClosed)
}

func TestLargeValuesAndManyKeysPass(t *testing.T) {
	_, guest, _ := trio(t, thermos.Options{MaxMemory: 32 << 20})
	large := testkit.ValueOf(1, 4<<20)
	must(t, guest.Set("large", large))
	wantValue(t, string(large))(guest.Get("large"))
	wantErr(t, guest.Set("large", make([]byte, 21<<20)), thermos.ErrTooLarge)

	keys := make([]string, 10_000)
	for i := range keys {
		if keys[i] = testkit.KeyOf(i); i%10 == 0 {
			must(t, guest.Set(keys[i], testkit.ValueOf(i, 500)))
		}
	}
	next := 0
	must(t, guest.GetMany(keys, func(i int, value []byte) {
		if i != next || string(value) != string(testkit.ValueOf(i, 500)) {
			t.Fatalf("got key %d for %d, or a wrong value", i, next)
		}
		next += 10
	}))
	if next != len(keys) || guest.Len() != 1001 {
		t.Errorf("GetMany ended before %d, and Len is %d", next, guest.Len())
	}
}

func TestCallbacksOfManyGoroutinesMayCallTheCache(t *testing.T) {
	_, guest, _ := trio(t, small)
	must(t, guest.Set("k", []byte("v")))
	const callers = 50 // more than a guest has connections
	var inside, wg sync.WaitGroup
	inside.Add(callers)
	for i := range callers {
		wg.Go(func() {
			meet := sync.OnceFunc(func() { inside.Done(); inside.Wait() })
			err := guest.Update(strconv.Itoa(i), func([]byte, bool) ([]byte, error) {
				return nil, guest.GetMany([]string{"k"}, func(int, []byte) {
					for key := range guest.Keys("k") {
						meet()
						wantValue(t, "v")(guest.Get(key))
					}
				})
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
}

func addOne(old []byte, _ bool) ([]byte, error) {
	n, _ := strconv.Atoi(string(old))
	return strconv.AppendInt(nil, int64(n+1), 10), nil
}

func TestUpdateIsAtomicAcrossAll(t *testing.T) {
	owner, a, b := trio(t, small)
	var wg sync.WaitGroup
	for _, c := range []*Cache{owner, a, a, b, b} {
		wg.Go(func() {
			for range 200 {
				if err := c.Update("n", addOne); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	wantValue(t, "1000")(a.Get("n"))
}

func TestOwnersCallsAllocateNoMoreThanTheCaches(t *testing.T) {
	owner := open(t, testkit.ScratchDir(t), small)
	inner := owner.owned.Load()
	through := testing.AllocsPerRun(200, func() {
		var room [16]byte
		_ = owner.Set("k", room[:], thermos.WithTTL(time.Hour))
		_, _ = owner.AppendGet(room[:0], "k")
	})
	direct := testing.AllocsPerRun(200, func() {
		var room [16]byte
		_ = inner.Set("k", room[:], thermos.WithTTL(time.Hour))
		_, _ = inner.AppendGet(room[:0], "k")
	})
	if through > direct {
		t.Errorf("%v allocations, and %v without package share", through, direct)
	}
}
