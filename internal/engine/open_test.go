package engine_test

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/recovery"
)

// wantRefusal checks that Open fails, says why, and changes nothing.
func wantRefusal(t *testing.T, dir string, opts Options, want error, words string) {
	t.Helper()
	before := readFolder(t, dir)
	_, err := openCache(dir, opts)
	wantErr(t, err, want)
	if !strings.Contains(err.Error(), words) {
		t.Errorf("%q does not say %q", err, words)
	}
	if !maps.EqualFunc(before, readFolder(t, dir), bytes.Equal) {
		t.Error("the folder was changed")
	}
}

func TestSecondOwnerIsLockedOut(t *testing.T) {
	c := open(t, Options{manual: true})
	must(t, c.Set("k", []byte("v")))
	wantRefusal(t, c.Dir(), Options{}, thermos.ErrLocked, c.Dir())
	wantValue(t, reopen(t, c, Options{}), "k", []byte("v"))
}

func TestRecoverySaysHowItWent(t *testing.T) {
	c := open(t, Options{manual: true})
	want := func(clean, checkpoint bool, replayed int) {
		t.Helper()
		c = openAt(t, c.Dir(), Options{manual: true})
		r := c.Recovery()
		if r.Clean != clean || r.FromCheckpoint != checkpoint || r.Replayed != replayed || r.Faults != nil || c.Len() != 100 {
			t.Errorf("%+v with %d keys", r, c.Len())
		}
	}
	fill(t, c, 0, 100, 10)
	must(t, c.Close())
	want(true, true, 0)
	fill(t, c, 0, 7, 10)
	c.Kill()
	want(false, true, 7)
	must(t, c.Close())
	must(t, os.Remove(filepath.Join(c.Dir(), recovery.CheckpointName)))
	want(true, false, 107)
}

func TestFullCacheReopensWhole(t *testing.T) {
	t.Parallel()
	eachPolicy(t, func(t *testing.T, policy thermos.Policy) {
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: policy, manual: true})
		for i := range 40_000 {
			_ = c.Set(keyOf(i), nil, thermos.WithTTL(time.Hour)) // noeviction refuses most
		}
		n := c.Len()
		c.Kill()
		c = openAt(t, c.Dir(), Options{manual: true})
		if afterKill := c.Len(); afterKill != n || reopen(t, c, Options{}).Len() != n {
			t.Errorf("it had %d keys, and %d after a kill", n, afterKill)
		}
	})
}

// A checkpoint is written in steps, between which entries come, go and move.
func TestCheckpointUnderWritesIsExact(t *testing.T) {
	t.Parallel()
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU} {
		var c *Cache
		rng, serial := seeded(t, 0), 0
		write := func(n int) {
			for range n {
				serial++
				if key := keyOf(rng.IntN(60_000)); serial%5 == 0 {
					_, err := c.Delete(key)
					must(t, err)
				} else {
					must(t, c.Set(key, valueOf(serial, rng.IntN(60)+serial%997/996*9000), thermos.WithTTL(time.Duration(serial)*time.Hour)))
				}
			}
		}
		c = openAt(t, scratchDir(t), Options{MaxMemory: 4 * mib, Policy: policy, manual: true, observer: onWrite(func() { write(1500) })})
		write(100_000)
		must(t, c.Checkpoint())
		want := map[string]version{}
		for e := range c.Entries("") {
			want[e.Key] = version{e.Value, e.Deadline}
		}
		c.Kill()
		c = openAt(t, c.Dir(), Options{manual: true})
		if s := c.Stats(); !c.Recovery().FromCheckpoint || s.Entries != int64(len(want)) || s.Deadlines > s.Entries+2 {
			t.Fatalf("%v: want %d keys; %+v, %+v", policy, len(want), c.Recovery(), s)
		}
		for key, v := range want {
			if !versionOf(c, key).equal(v) {
				t.Fatalf("%v: %q differs", policy, key)
			}
		}
	}
}
