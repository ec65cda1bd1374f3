package test

import (
	"errors"
	"math"
	"reflect"
	"testing"
	"time"

	. "github.com/thermos-cache/thermos"
)

func TestScanGivesEveryKeyWhileTheCacheGrows(t *testing.T) {
	t.Parallel()
	const keys = 2000
	c := open(t, Options{})
	fill(t, c, 0, keys, 3)
	seen, steps := map[string]bool{}, 0
	for cursor, more := uint64(0), true; more; more = cursor != 0 {
		var err error
		cursor, err = c.Scan(cursor, 100, func(info Info) { seen[info.Key] = info.Size == 3 })
		must(t, err)
		steps++
		if steps < 10 {
			fill(t, c, steps*keys, (steps+1)*keys, 3)
		}
	}
	for i := range keys {
		if !seen[keyOf(i)] {
			t.Fatalf("key %d did not come in %d steps", i, steps)
		}
	}
	if s := c.Stats(); s.Hits != 0 || steps < 5 {
		t.Errorf("%d hits, %d steps", s.Hits, steps)
	}
	wantErr(t, errOnly(c.Scan(0, 0, func(Info) {})), ErrInvalid)
	must(t, errOnly(c.Scan(math.MaxUint64, math.MaxInt, func(Info) {})))
}

func TestWalkSaysWhyItStopped(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	fill(t, c, 0, 5000, 1)
	n := 0
	must(t, c.Walk(keyOf(10)[:15], func(Entry) error { n++; return nil }))
	wantErr(t, c.WalkInfos("", func(Info) error { n++; return errDown }), errDown)
	if n != 11 {
		t.Errorf("%d calls", n)
	}
	wantErr(t, c.Walk("", func(Entry) error { return c.Close() }), ErrClosed)
}

func TestWalkOfAViewIsWholeOrSaysSo(t *testing.T) {
	t.Parallel()
	owner := openAt(t, scratchDir(t), Options{MaxMemory: mib})
	fill(t, owner, 0, 500, 400)
	view := openUnchecked(t, owner.Dir(), Options{ReadOnly: true})
	fill(t, owner, 500, 10_000, 400)
	n := 0
	if err := view.Walk("", func(Entry) error { n++; return nil }); n < 500 && !errors.Is(err, ErrIncomplete) {
		t.Errorf("%d entries of 500, and %v", n, err)
	}
}

func TestGetEntryAndTouchAreAccesses(t *testing.T) {
	clock := newClock()
	c := open(t, Options{Policy: AllKeysLRU, Now: clock.Now})
	want := Entry{Key: "k", Value: []byte("1"), Type: TypeJSON, Deadline: clock.Now().Add(time.Hour)}
	must(t, c.SetEntry(want))
	want.Value = []byte("dst1")
	for name, access := range map[string]func(){
		"Touch": func() { wantAnswer(t, true)(c.Touch("k")) },
		"GetEntry": func() {
			if got, err := c.GetEntry([]byte("dst"), "k"); !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, %v", got, err)
			}
		},
	} {
		clock.Advance(time.Minute)
		access()
		if info, _ := c.Inspect("k"); info.Idle != 0 {
			t.Errorf("idle for %v after %s", info.Idle, name)
		}
	}
	wantAnswer(t, false)(c.Touch("missing"))
	if s := c.Stats(); s.Hits != 1 || s.Misses != 0 {
		t.Errorf("%d hits and %d misses", s.Hits, s.Misses)
	}
	buffer := make([]byte, 0, 8)
	wantNoAllocs(t, "GetEntry", func() error { return errOnly(c.GetEntry(buffer, "k")) })
}
