package test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	. "github.com/thermos-cache/thermos"
)

func wantKeysUnder(t testing.TB, c *Cache, prefix string, want ...string) {
	t.Helper()
	var entries, infos []string
	for e := range c.Entries(prefix) {
		entries = append(entries, e.Key)
	}
	for info := range c.Infos(prefix) {
		infos = append(infos, info.Key)
	}
	slices.Sort(want)
	for name, got := range map[string][]string{"Keys": slices.Collect(c.Keys(prefix)), "Entries": entries, "Infos": infos} {
		slices.Sort(got)
		if !slices.Equal(got, want) {
			t.Errorf("%s(%.20q) gave %.20q, want %.20q", name, prefix, got, want)
		}
	}
}

func TestIteratorsGiveTheLiveKeysWithAPrefix(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{Now: clock.Now})
	wantKeysUnder(t, c, "")
	all := []string{"", "a", "a:1", "a:2", "b\xff", longKeyOf(0)}
	for i, key := range all {
		must(t, c.Set(key, valueOf(i, valueShapes[i%len(valueShapes)])))
	}
	must(t, c.Set("a:expired", nil, WithTTL(time.Second)))
	clock.Advance(time.Second)
	wantKeysUnder(t, c, "", all...)
	wantKeysUnder(t, c, "a", "a", "a:1", "a:2")
	wantKeysUnder(t, c, "a:", "a:1", "a:2")
	wantKeysUnder(t, c, "a*")
	wantKeysUnder(t, c, longKeyOf(0)[:1500], longKeyOf(0))
}

func TestEntriesBelongToTheLoop(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{Now: clock.Now})
	for i := range 100 {
		must(t, c.SetEntry(Entry{Key: keyOf(i), Value: []byte(keyOf(i)), Type: TypeCustom, Deadline: clock.Now().Add(time.Hour)}))
	}
	entries := slices.Collect(c.Entries(""))
	must(t, c.Close())
	for _, e := range entries {
		if string(e.Value) != e.Key || e.Type != TypeCustom || e.Deadline.Sub(clock.Now()) != time.Hour {
			t.Fatalf("got %+v", e)
		}
	}
	if len(entries) != 100 {
		t.Errorf("%d entries", len(entries))
	}
}

func TestLoopEndsAtBreakOrClose(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	fill(t, c, 0, 1000, 1)
	keys := c.Keys("")
	for range keys {
		break
	}
	for range c.Infos("") {
		break
	}
	for range c.Entries("") {
		break
	}
	if n := len(slices.Collect(keys)); n != 1000 {
		t.Errorf("the second loop gave %d keys", n)
	}
	n := 0
	for range keys {
		n++
		must(t, c.Close())
	}
	if n == 1000 {
		t.Error("the loop went on after Close")
	}
}

func TestUntouchedKeysComeOnceWhileTheIndexGrowsAndShrinks(t *testing.T) {
	t.Parallel()
	const stable, extra = 1000, 30000
	c := openAt(t, scratchDir(t), Options{MaxMemory: 16 * mib, Policy: NoEviction})
	fill(t, c, 0, stable, 20)
	seen, steps := map[string]int{}, 0
	var sizes []int64
	for key := range c.Keys("") {
		seen[key]++
		if key >= keyOf(stable) {
			continue
		}
		steps++
		switch steps {
		case stable / 4:
			fill(t, c, stable, stable+extra, 20)
		case stable / 2:
			for i := range extra {
				wantAnswer(t, true)(c.Delete(keyOf(stable + i)))
			}
			must(t, c.Compact())
		}
		sizes = append(sizes, c.Stats().IndexBytes)
	}
	for key, n := range seen {
		if n != 1 {
			t.Fatalf("%s came %d times", key, n)
		}
	}
	if peak := slices.Max(sizes); steps != stable || peak == sizes[0] || peak == sizes[len(sizes)-1] {
		t.Errorf("%d of %d keys came; the index went from %d bytes over %d to %d", steps, stable, sizes[0], peak, sizes[len(sizes)-1])
	}
}

func TestUntouchedKeysComeOnceBesideAWriterAndLazyfree(t *testing.T) {
	t.Parallel()
	const stable = 500
	c := openAt(t, scratchDir(t), Options{MaxMemory: 2 * mib, Policy: VolatileLRU})
	fill(t, c, 0, stable, 100)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for i := range 30000 {
			// The dead bytes of the second key lie among the stable ones, which have to move.
			if err := errors.Join(c.Set(keyOf(stable+i), valueOf(i, 200), WithTTL(time.Hour)), c.Set("busy", valueOf(i, 50))); err != nil {
				t.Error(err)
			}
		}
	}()
	defer func() { <-done }()
	for writing := true; writing; {
		writing = !isClosedYet(done)
		seen := map[string][]byte{}
		for e := range c.Entries("") {
			if _, twice := seen[e.Key]; twice {
				t.Fatalf("%s came twice", e.Key)
			}
			seen[e.Key] = e.Value
		}
		for i := range stable {
			if !bytes.Equal(seen[keyOf(i)], valueOf(i, 100)) {
				t.Fatalf("key %d is missing or wrong", i)
			}
		}
	}
	if c.Stats().BytesMoved == 0 {
		t.Error("lazyfree moved nothing")
	}
}

func TestAskingAboutAKeyIsNoAccess(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{Now: clock.Now, Policy: AllKeysLRU})
	must(t, c.Set("k", nil))
	clock.Advance(time.Hour)
	wantKeysUnder(t, c, "", "k")
	wantTimeLeft(t, c, "k", NoExpiry)
	_, err := c.Peek("k")
	must(t, err)
	exportOf(t, c)
	if idle := wantStoredAs(t, c, "k", EncodingRaw).Idle; idle < time.Hour-time.Second {
		t.Errorf("idle for %v, want an hour", idle)
	}
	wantValue(t, c, "k", nil)
	if idle := wantStoredAs(t, c, "k", EncodingRaw).Idle; idle > time.Second {
		t.Errorf("idle for %v after a Get", idle)
	}
}

func TestDeletePrefixEmptiesOneNamespace(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: mib, Policy: NoEviction})
	must(t, c.Set("key", nil))
	must(t, c.Set("other:1", nil))
	must(t, c.Set(longKeyOf(0), nil))
	stored := fillUp(t, c, 200) + 1
	for _, want := range []int{stored, 0} {
		if n, err := c.DeletePrefix("key:"); n != want || err != nil {
			t.Errorf("DeletePrefix = %d, %v; want %d", n, err, want)
		}
	}
	wantKeysUnder(t, reopen(t, c, Options{}), "", "key", "other:1")
}

// The keys that such a loop has yet to reach are not spread evenly over the index.
func TestDeletingInIterationOrderReachesEveryKey(t *testing.T) {
	t.Parallel()
	const keys = 20000
	c := openAt(t, scratchDir(t), Options{MaxMemory: 16 * mib})
	fill(t, c, 0, keys, 1, WithTTL(time.Hour))
	n := 0
	for key := range c.Keys("") {
		wantAnswer(t, true)(c.Delete(key))
		n++
	}
	if n != keys || c.Len() != 0 {
		t.Errorf("%d keys deleted, %d left", n, c.Len())
	}
}
