package lookup_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"testing"
	"time"

	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/internal/write"
	"github.com/thermos-cache/thermos/internal/writetest"
)

var (
	must      = testkit.Must
	permanent write.Terms
)

type way func(r *lookup.Reader, key string) ([]byte, error)

var ways = map[string]way{
	"Get": func(r *lookup.Reader, key string) ([]byte, error) {
		return r.Get(context.Background(), nil, key, lookup.Counted, new(lookup.Attrs))
	},
	"GetMany": func(r *lookup.Reader, key string) (got []byte, err error) {
		missing := errs.ErrNotFound
		err = r.GetMany(context.Background(), []string{key}, func(_ int, value []byte) { got, missing = bytes.Clone(value), nil })
		return got, errors.Join(err, missing)
	},
	"View": func(r *lookup.Reader, key string) (got []byte, err error) {
		err = r.View(key, func(value []byte) error {
			got = bytes.Clone(value)
			return nil
		})
		return got, err
	},
	"OpenValue": func(r *lookup.Reader, key string) ([]byte, error) {
		v, err := r.OpenValue(key)
		if err != nil {
			return nil, err
		}
		return io.ReadAll(io.NewSectionReader(v, 0, v.Size()))
	},
}

// eachWay runs a test for each way to read and each shape of entry, on parts that have that entry for a second.
func eachWay(t *testing.T, test func(t *testing.T, p *writetest.Parts, key string, value []byte, read func() ([]byte, error))) {
	for name, read := range ways {
		t.Run(name, func(t *testing.T) {
			for key, size := range map[string]int{"small": 100, "large": 50 << 10, testkit.LongKeyOf(0): 100} {
				p, value := writetest.New(t, evict.AllKeysLRU), testkit.ValueOf(size, size)
				must(t, p.Set(key, value, p.For(1000)))
				test(t, p, key, value, func() ([]byte, error) { return read(p.Reader, key) })
			}
		})
	}
}

func TestReadCountsOnceAndAsksTheDiskOnlyForWhatIsNotInRAM(t *testing.T) {
	eachWay(t, func(t *testing.T, p *writetest.Parts, key string, value []byte, read func() ([]byte, error)) {
		for i, cold := range []bool{false, true} {
			if cold {
				p.Store.Arena().Pager.Lose()
			}
			p.Disk.Take()
			got, err := read()
			hits, misses := p.Store.Arena().Readers.Totals()
			if reads := p.Disk.Take(disk.OpRead); !bytes.Equal(got, value) || hits != int64(i+1) || misses != 0 || (len(reads) > 0) != cold {
				t.Errorf("%.10q: %d bytes and %v after %d reads, with %d hits and %d misses", key, len(got), err, len(reads), hits, misses)
			}
		}
	})
}

func TestEntryPastItsDeadlineIsAMissAndIsRemoved(t *testing.T) {
	eachWay(t, func(t *testing.T, p *writetest.Parts, key string, _ []byte, read func() ([]byte, error)) {
		p.Clock.Advance(1001 * time.Millisecond)
		_, err := read()
		if _, misses := p.Store.Arena().Readers.Totals(); !errors.Is(err, errs.ErrNotFound) || misses != 1 || p.Store.Counts().Keys != 0 {
			t.Errorf("%.10q: %v, with %d misses and %+v", key, err, misses, p.Store.Counts())
		}
	})
}

func TestDamagedValueIsAMiss(t *testing.T) {
	eachWay(t, func(t *testing.T, p *writetest.Parts, _ string, value []byte, read func() ([]byte, error)) {
		p.Damage(value[len(value)-8:])
		_, err := read()
		testkit.WantErr(t, err, errs.ErrNotFound)
	})
}

// While the read waits for the disk, its key is written again and the old segment is used for other records.
func TestReadThatIsOvertakenWhileItWaitsReturnsNoOtherBytes(t *testing.T) {
	eachWay(t, func(t *testing.T, p *writetest.Parts, key string, value []byte, read func() ([]byte, error)) {
		next := testkit.ValueOf(1, len(value))
		p.Store.Arena().Pager.Lose()
		p.Disk.On(func(c storetest.Call) error {
			if c.OnSegment(disk.OpRead) {
				p.Disk.On(nil)
				p.Fill(0, writetest.Limit/1000*3/2, 1000, permanent)
				must(t, p.Set(key, next, permanent))
			}
			return nil
		})
		if got, err := read(); !bytes.Equal(got, next) {
			t.Errorf("%.10q has %d bytes %.20q, %v", key, len(got), got, err)
		}
	})
}

func TestKeysWithOneHashAreToldApart(t *testing.T) {
	p, seen := writetest.New(t, evict.AllKeysLRU), map[index.Hash]string{}
	var first, second string
	for i := 0; first == ""; i++ {
		second = testkit.KeyOf(i)
		first, seen[p.Store.Hash(second)] = seen[p.Store.Hash(second)], second
	}
	must(t, p.Set(first, []byte(first), permanent))
	for _, read := range ways {
		_, err := read(p.Reader, second)
		testkit.WantErr(t, err, errs.ErrNotFound)
	}
	must(t, p.Set(second, []byte(second), permanent))
	for name, read := range ways {
		for _, key := range []string{first, second} {
			if got, err := read(p.Reader, key); string(got) != key {
				t.Errorf("%s of %s returned %q, %v", name, key, got, err)
			}
		}
	}
}

func TestViewedBytesStayWhileTheirSegmentIsRecycled(t *testing.T) {
	p := writetest.New(t, evict.AllKeysLRU)
	p.Fill(0, 1, 1000, permanent)
	must(t, p.Reader.View(testkit.KeyOf(0), func(value []byte) error {
		p.Fill(1, 2*writetest.Limit/1000, 1000, permanent)
		if !bytes.Equal(value, testkit.ValueOf(0, 1000)) {
			t.Error("they have changed")
		}
		return nil
	}))
}

func TestVersionHoldsUntilItsKeyIsWrittenOrExpires(t *testing.T) {
	p := writetest.New(t, evict.AllKeysLRU)
	write := func() lookup.Version {
		must(t, p.Set("k", []byte("same"), p.For(1000)))
		_, v, err := p.Reader.GetVersion(t.Context(), nil, "k", lookup.Peek, new(lookup.Attrs))
		must(t, err)
		return v
	}
	holds := func(v lookup.Version) bool { return p.Reader.Hit([]*lookup.Version{&v}) }
	old, present := write(), write()
	if holds(old) || !holds(present) || holds(lookup.Version{}) {
		t.Error("another version holds than the present one")
	}
	p.Clock.Advance(time.Minute)
	if holds(present) {
		t.Error("it holds past its deadline")
	}
}

func TestListingsHaveEachLiveKeyWithThePrefixOnce(t *testing.T) {
	p := writetest.New(t, evict.AllKeysLRU)
	want := map[string]int{testkit.KeyOf(0): 10, testkit.KeyOf(1): 50 << 10, testkit.LongKeyOf(2): 0}
	for key, size := range want {
		must(t, p.Set(key, testkit.ValueOf(0, size), permanent))
	}
	must(t, p.Set("other", nil, permanent))
	p.Fill(10, 20, 10, p.For(1))
	p.Clock.Advance(time.Second)
	p.Store.Arena().Pager.Lose()
	got, listed, l := map[string]int{}, 0, lookup.Listing{Prefix: "key:", Describe: true}
	for from := index.Cursor(0); from < index.End; from = store.RangeEnd(from) {
		must(t, p.Reader.List(&l, from, store.RangeEnd(from)))
		for _, info := range l.Infos {
			got[info.Key] = info.Size
			listed++
		}
	}
	if !maps.Equal(got, want) || listed != len(want) {
		t.Errorf("%d keys were listed: %.20v", listed, got)
	}
}
