package engine_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
)

// wantWholeEverywhere reads the values in each way, and again after they have been
// replayed from the log, moved, loaded from a checkpoint, and exported. It closes c.
func wantWholeEverywhere(t *testing.T, c *Cache, want map[string][]byte) {
	t.Helper()
	read := func(c *Cache) {
		t.Helper()
		for key, value := range want {
			wantValue(t, c, key, value)
			must(t, c.View(key, func(viewed []byte) error {
				if many, hit := gatherMany(t, c, key)[0]; !hit || !bytes.Equal(many, value) || !bytes.Equal(viewed, value) {
					t.Errorf("View or GetMany differs for a key of %d bytes and a value of %d", len(key), len(value))
				}
				return nil
			}))
		}
		if c.Len() != len(want) {
			t.Fatalf("%d keys, want %d", c.Len(), len(want))
		}
	}
	read(c)
	c.Kill()
	c = openAt(t, c.Dir(), Options{})
	read(c)
	must(t, c.Compact())
	c = reopen(t, c, Options{})
	read(c)
	stream := exportOf(t, c)
	must(t, c.Clear())
	must(t, errOnly(c.Import(bytes.NewReader(stream))))
	read(c)
	check(t, c)
	must(t, c.Close())
}

func TestKeysAtEachBoundaryComeBackWhole(t *testing.T) {
	t.Parallel()
	const longestInRecord = 1024
	if key := strings.Repeat("k", longestInRecord); !store.IsShort(key) || store.IsShort(key+"k") {
		t.Fatal("the boundary between short and long keys has moved")
	}
	c, want := openAt(t, scratchDir(t), Options{MaxMemory: 8 * mib}), map[string][]byte{}
	for _, n := range eitherWay(0, 16, 256, longestInRecord, 4*kib, 16*kib, 32*kib, entry.MaxKey-1) {
		for i, size := range []int{0, 1, 5 * kib} {
			// Keys of one length differ only in their last byte.
			key := (strings.Repeat("k", n) + string(rune('a'+i)))[1:]
			want[key] = valueOf(n+i, size)
			must(t, c.Set(key, want[key]))
		}
	}
	wantWholeEverywhere(t, c, want)
}

func TestKeyOverTheLimitIsRefusedAndNotCutShort(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: mib})
	longest := strings.Repeat("k", 65535)
	over := longest + "k"
	must(t, c.Set(longest, valueOf(1, mib/8)))
	wantErr(t, c.Set(over, nil), thermos.ErrTooLarge)
	wantErr(t, c.SetEntry(thermos.Entry{Key: over}), thermos.ErrTooLarge)
	wantErr(t, errOnly(c.Incr(over, 1)), thermos.ErrTooLarge)
	wantMiss(t, c, over)
	wantAnswer(t, false)(c.Expire(over, 0))
	wantAnswer(t, false)(c.Delete(over))
	wantWholeEverywhere(t, c, map[string][]byte{longest: valueOf(1, mib/8)})
}

func TestValueLimitIsAnEighthOfMaxMemory(t *testing.T) {
	t.Parallel()
	for _, limit := range []int{mib, mib + 7, mib + 8, 5*mib - 1} {
		for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.NoEviction} {
			c := openAt(t, scratchDir(t), Options{MaxMemory: int64(limit), Policy: policy})
			for _, size := range []int{limit/8 - 1, limit / 8} {
				must(t, c.Set("k", valueOf(size, size)))
				wantValue(t, c, "k", valueOf(size, size))
			}
			wantErr(t, c.Set("k", make([]byte, limit/8+1)), thermos.ErrTooLarge)
			wantWholeEverywhere(t, c, map[string][]byte{"k": valueOf(limit/8, limit/8)})
		}
	}
}

// The powers of two are the sizes of segments and of an export's frames, and the
// most that a record holds itself.
func TestValuesAroundEachPowerOfTwoComeBackWhole(t *testing.T) {
	t.Parallel()
	for _, limit := range []int{mib, 32 * mib} {
		c, want := openAt(t, scratchDir(t), Options{MaxMemory: int64(limit), Policy: thermos.NoEviction}), map[string][]byte{}
		for power := 1; power <= limit/16; power *= 2 {
			for _, size := range eitherWay(power) {
				want[keyOf(size)] = valueOf(size, size)
				must(t, c.Set(keyOf(size), want[keyOf(size)]))
			}
		}
		wantWholeEverywhere(t, c, want)
	}
}

// Each size is tried in an empty log, so each byte around the end of a segment is
// a value's last.
func TestValuesEndingAroundASegmentsEndComeBackWhole(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{MaxMemory: mib, manual: true})
	must(t, c.Set("k", nil))
	full := int(c.Segments()[0].Size)
	value := valueOf(1, full+segment.HeaderSize)
	for size := full - rounds(2*kib, full); size < len(value); size++ {
		must(t, c.Clear())
		must(t, c.Set("k", value[:size]))
		must(t, c.Set("next", nil))
		wantValue(t, c, "k", value[:size])
		wantValue(t, c, "next", nil)
	}
}

func TestDeadlineFitsARecordOfAnySize(t *testing.T) {
	t.Parallel()
	for _, limit := range []int64{mib, 64 * mib} {
		c, want := openAt(t, scratchDir(t), Options{MaxMemory: limit}), map[string][]byte{}
		for _, keyLen := range eitherWay(kib) {
			for _, size := range eitherWay(2*kib, 4*kib) {
				key := keyOf(size) + strings.Repeat("k", keyLen-len(keyOf(0)))
				want[key] = valueOf(size, size)
				must(t, c.Set(key, want[key]))
				wantAnswer(t, true)(c.Expire(key, time.Hour))
			}
		}
		wantWholeEverywhere(t, c, want)
	}
}

// A log sums up its records in runs of 256.
func TestRecordCountsAroundADigestComeBackWhole(t *testing.T) {
	t.Parallel()
	for _, count := range eitherWay(256, 512) {
		c, want := openAt(t, scratchDir(t), Options{}), map[string][]byte{}
		for i := range count {
			want[keyOf(i)] = valueOf(i, i%5)
			must(t, c.Set(keyOf(i), want[keyOf(i)]))
		}
		wantWholeEverywhere(t, c, want)
	}
}
