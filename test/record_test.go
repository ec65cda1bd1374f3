package test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/record"
	"github.com/thermos-cache/thermos/internal/testkit"
)

func eventsOf(t *testing.T, recording []byte) (*record.Reader, []record.Event) {
	t.Helper()
	r, err := record.NewReader(bytes.NewReader(recording))
	must(t, err)
	var events []record.Event
	for {
		e, err := r.Next()
		if errors.Is(err, io.EOF) {
			return r, events
		}
		must(t, err)
		if e.Op != record.Totals {
			events = append(events, e)
		}
	}
}

// callsOf returns a line for each event, with the keys numbered as they come.
func callsOf(t *testing.T, recording []byte) (lines []string) {
	t.Helper()
	r, events := eventsOf(t, recording)
	names := strings.Fields("read absent touch set add replace expire delete clear clearfamily resident totals useless")
	var ids []uint64
	for _, e := range events {
		if !slices.Contains(ids, e.ID) {
			ids = append(ids, e.ID)
		}
		lines = append(lines, fmt.Sprint(names[e.Op], " ", r.Families()[e.Family].Name, slices.Index(ids, e.ID), " ", e.Hit, " ", e.Size, " ", e.TTL))
	}
	return lines
}

func TestRecordingHasEveryKindOfCallAndNoKeyOrValue(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{MaxMemory: 4 * mib, Now: clock.Now})
	const a, b, plain, value = "u:secret-a", "u:secret-b", "secret-key", "secret-val"
	must(t, c.Set(a, []byte(value), WithTTL(time.Minute)))
	var want []string
	step := func(call func(), lines ...string) {
		call()
		want = append(want, lines...)
	}
	recording := testkit.Record(t, c.Record, func() {
		step(func() {}, "resident u:0 false 20 1m0s")
		step(func() { _, _ = c.Get(a) }, "read u:0 true 20 0s")
		step(func() { _, _ = c.AppendGet([]byte("x"), b) }, "read u:1 false 10 0s")
		step(func() { _ = c.Set(b, []byte(value), WithTTL(time.Hour)) }, "set u:1 true 20 1h0m0s")
		step(func() { _ = c.Set(b, nil, IfAbsent()) }, "add u:1 false 10 0s")
		step(func() { _ = c.GetMany([]string{plain, a, plain}, func(int, []byte) {}) }, "read 2 false 10 0s", "read u:0 true 20 0s", "read 2 false 10 0s")
		step(func() { _ = c.View(a, func([]byte) error { return ErrNotFound }) }, "read u:0 true 20 0s")
		step(func() { r, _ := c.Reader(a); _ = r.Close() }, "read u:0 true 20 0s")
		step(func() { _, _ = c.GetEntry(nil, a) }, "read u:0 true 20 0s")
		step(func() { _, _ = NewTyped[[]byte](c, Bytes()).Get(a) }, "read u:0 true 20 0s")
		step(func() { _, _ = c.Touch(a) }, "touch u:0 true 10 0s")
		step(func() { _, _ = c.Peek(a); _, _ = c.TTL(a); _, _ = c.Inspect(a) })
		step(func() { _, _ = c.Expire(a, time.Second) }, "expire u:0 true 10 1s")
		step(func() { _, _ = c.Persist(a) }, "expire u:0 true 10 0s")
		step(func() { _, _ = c.Expire(a, 0) }, "delete u:0 true 10 0s")
		step(func() { _, _ = c.SetFrom(a, strings.NewReader(value)) }, "set u:0 true 20 0s")
		step(func() { _ = c.SetMany([]Entry{{Key: a}, {Key: b}}) }, "set u:0 true 10 0s", "set u:1 true 10 0s")
		step(func() { _ = c.SetMany([]Entry{{Key: plain}, {Key: b}}, IfPresent()) }, "replace 2 false 10 0s", "replace u:1 true 10 0s")
		step(func() { _ = c.Update(a, func([]byte, bool) ([]byte, error) { return []byte(value), nil }) }, "read u:0 true 10 0s", "replace u:0 true 20 0s")
		step(func() { _, _ = c.Delete(b) }, "delete u:1 true 10 0s")
		step(func() { _, _ = c.GetOrLoad(t.Context(), b, func(context.Context) ([]byte, error) { return nil, nil }) }, "read u:1 false 10 0s", "set u:1 true 10 0s")
		step(func() { _, _ = c.Incr(plain, 1) }, "set 2 true 14 0s")
		step(func() { _, _ = c.DeletePrefix(b) }, "delete u:1 true 10 0s")
		step(func() { _, _ = c.DeletePrefix("u") }, "clearfamily u:3 false 0 0s", "delete u:0 true 10 0s")
		clock.Advance(time.Minute)
		step(func() { _ = c.Clear() }, "clear 3 false 0 0s")
	})
	if got := callsOf(t, recording); !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	if _, events := eventsOf(t, recording); events[len(events)-1].At != time.Minute || bytes.Contains(recording, []byte("secret")) {
		t.Errorf("the last event is at %v, in %q", events[len(events)-1].At, recording)
	}
}

func TestRecordingHasATablesCallsAndItsDecodedHits(t *testing.T) {
	t.Parallel()
	c, ctx := open(t, Options{MaxMemory: 4 * mib}), t.Context()
	users, err := NewTable(c, "all users", TableOptions[int, string]{
		Load:    func(context.Context, int) (string, error) { return "Ada", nil },
		Tags:    func(int, string) []string { return []string{"people"} },
		Decoded: 10,
	})
	must(t, err)
	read := func() {
		_, err := users.Get(ctx, 1)
		must(t, err)
	}
	read()
	read()
	recording := testkit.Record(t, c.Record, func() {
		read()
		read()
		must(t, users.Invalidate(ctx, "people"))
		read()
	})
	r, events := eventsOf(t, recording)
	counts := map[record.Op]int{}
	for _, e := range events {
		if family := r.Families()[e.Family]; family.Name != "all users" || !family.Table {
			t.Errorf("%+v is of %+v", e, family)
		}
		counts[e.Op]++
	}
	if counts[record.Read] != 3 || counts[record.Useless] != 1 || users.Stats().DecodedHits != 2 {
		t.Errorf("the events are %v, and the table has %+v", counts, users.Stats())
	}
}

func TestLargerCacheIsSampledMoreThinlyByKey(t *testing.T) {
	t.Parallel()
	const keys = 40_000
	c := openAt(t, scratchDir(t), Options{MaxMemory: 64 * mib})
	fill(t, c, 0, keys, 10)
	r, events := eventsOf(t, testkit.Record(t, c.Record, func() { present(c, 0, keys); fill(t, c, 0, keys, 10) }))
	writes := map[uint64]int{}
	for _, e := range events {
		if e.Op == record.Resident || e.Op == record.Set {
			writes[e.ID]++
		}
	}
	if want := keys / 64; r.Header.OneIn != 64 || len(writes) < want*8/10 || len(writes) > want*12/10 {
		t.Errorf("one key in %d makes %d of %d", r.Header.OneIn, len(writes), keys)
	}
	for id, n := range writes {
		if n != 2 {
			t.Fatalf("key %x is resident or set %d times", id, n)
		}
	}
}

func TestRecordingCountsACompressedValueAsItIsStored(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: 4 * mib, CompressAbove: 100})
	_, events := eventsOf(t, testkit.Record(t, c.Record, func() { must(t, c.Set("k", make([]byte, 100*kib))) }))
	if len(events) != 1 || events[0].Size > kib {
		t.Errorf("got %+v", events)
	}
}

func TestFailingWriterEndsTheRecordingAndTheNextCanBegin(t *testing.T) {
	t.Parallel()
	c, broken := open(t, Options{}), errors.New("broken pipe")
	wantErr(t, c.Record(t.Context(), writeHook(func([]byte) error { return broken })), broken)
	if err := c.Record(t.Context(), writeHook(func([]byte) error { panic("boom") })); err == nil || !strings.Contains(err.Error(), "boom") {
		t.Errorf("got %v", err)
	}
	testkit.Record(t, c.Record, func() { wantErr(t, c.Record(t.Context(), io.Discard), ErrInvalid) })
}

func TestStuckWriterHoldsNoCallUpAndEndsTheRecording(t *testing.T) {
	t.Parallel()
	for name, then := range map[string]func(c *Cache, cancel func()){
		"the context ends": func(_ *Cache, cancel func()) { cancel() },
		"time passes":      func(*Cache, func()) {},
		"the backlog fills": func(c *Cache, _ func()) {
			for range 1_400_000 {
				_, _ = c.Touch("k")
			}
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			c, began := open(t, Options{MaxMemory: mib}), time.Now()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			release, done := make(chan struct{}), make(chan error, 1)
			defer close(release)
			go func() { done <- c.Record(ctx, writeHook(func([]byte) error { <-release; return nil })) }()
			synctest.Wait()
			must(t, c.Set("k", nil))
			then(c, cancel)
			wantErr(t, <-done, record.ErrSlow)
			want := map[string]time.Duration{"the context ends": 3 * time.Second, "time passes": 30 * time.Second}[name]
			if took := time.Since(began); took != want {
				t.Errorf("when %s, it took %v", name, took)
			}
		})
	}
}

func TestCloseEndsARecordingWhole(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c, done := open(t, Options{MaxMemory: mib}), make(chan error, 1)
		var recording bytes.Buffer
		go func() { done <- c.Record(t.Context(), &recording) }()
		synctest.Wait()
		must(t, c.Set("k", nil))
		must(t, c.Close())
		wantErr(t, <-done, ErrClosed)
		if got := callsOf(t, recording.Bytes()); len(got) != 1 {
			t.Errorf("got %q", got)
		}
		wantErr(t, c.Record(t.Context(), io.Discard), ErrClosed)
	})
}
