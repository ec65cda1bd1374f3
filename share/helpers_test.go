package share

import (
	"context"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
)

var (
	must    = testkit.Must
	wantErr = testkit.WantErr
	small   = thermos.Options{MaxMemory: 16 << 20}
)

func TestMain(m *testing.M) {
	if dir := os.Getenv(workerVariable); dir != "" {
		work(dir)
	}
	goleak.VerifyTestMain(m)
}

// open returns a Cache. Several in one process behave as those of several processes do.
func open(t *testing.T, dir string, opts thermos.Options) *Cache {
	t.Helper()
	c, err := Open(dir, opts)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

// trio returns an owner and two guests.
func trio(t *testing.T, opts thermos.Options) (owner, a, b *Cache) {
	dir := testkit.ScratchDir(t)
	owner, a, b = open(t, dir, opts), open(t, dir, opts), open(t, dir, opts)
	if !owner.owns() || a.owns() || b.owns() {
		t.Fatal("the first is not the only owner")
	}
	return owner, a, b
}

func (c *Cache) owns() bool { return c.owned.Load() != nil }

// shorten changes a wait for one test. It must come before the test opens anything.
func shorten(t *testing.T, wait *time.Duration, to time.Duration) {
	was := *wait
	*wait = to
	t.Cleanup(func() { *wait = was })
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func wantValue(t *testing.T, want string) func([]byte, error) {
	return func(got []byte, err error) {
		t.Helper()
		if err != nil || string(got) != want {
			t.Errorf("got %.50q, %v; want %.50q", got, err, want)
		}
	}
}

func constant(value string) func(context.Context) ([]byte, error) {
	return func(context.Context) ([]byte, error) { return []byte(value), nil }
}
