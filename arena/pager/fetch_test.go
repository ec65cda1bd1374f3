package pager_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"runtime"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
)

func TestFetchReadsTheWholePagesOfItsSpansAndBelievesJustThose(t *testing.T) {
	m, rng := rebooted(t), testkit.Seeded(t, 0)
	for _, s := range m.segments {
		span := segment.Span{Segment: s, Offset: rng.IntN(s.Size()), Length: 1 + rng.IntN(s.Size()/2)}
		must(t, m.Pager.Fetch(t.Context(), need.Bytes{span}))
		var wanted int64
		for off := 0; off < s.Size(); off += segment.PageSize {
			overlaps := off < span.Offset+span.Length && off+segment.PageSize > span.Offset
			if s.InRAM(off, 1) != overlaps {
				t.Fatalf("after %d bytes at %d, the belief in the page at %d is wrong", span.Length, span.Offset, off)
			}
			if overlaps {
				wanted += segment.PageSize
			}
		}
		if calls := m.disk.Take(disk.OpRead); len(calls) != 1 || calls[0].Size != wanted {
			t.Fatalf("%d bytes at %d took the calls %v", span.Length, span.Offset, calls)
		}
	}
}

func TestCopyStandsInForTheMappingUntilTheSegmentLeavesItsLog(t *testing.T) {
	m := rebooted(t)
	span := m.firstRecord(0)
	c, err := m.Pager.Read(t.Context(), span)
	must(t, err)
	defer pager.Return(c)
	if r := c.Peek(span.Segment, span.Offset); !r.Found() || !bytes.Equal(r.Value(), testkit.ValueOf(0, 1000)) {
		t.Error("the copy lacks the record")
	}
	span.Segment.Leave()
	if c.Peek(span.Segment, span.Offset).Found() || c.Peek(m.segments[1], span.Offset).Found() {
		t.Error("it stands in for other bytes")
	}
}

func TestReadErrorIsReportedAndCostsTheSegmentOnlyIfItLasts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := rebooted(t)
		bad, good := m.firstRecord(0), m.firstRecord(1)
		m.onRead(func(name string) error {
			if name == bad.Segment.Name() {
				return syscall.EIO
			}
			return nil
		})
		err := m.Pager.Fetch(t.Context(), need.Bytes{bad, good})
		failed, ok := errors.AsType[*pager.ReadError](err)
		if !ok || failed.Segment != bad.Segment || !errors.Is(err, syscall.EIO) || len(m.TakeFaults()) != 1 {
			t.Fatalf("got %v, or no report", err)
		}
		if believed(bad) || !believed(good) {
			t.Error("the beliefs do not follow the reads")
		}
		time.Sleep(time.Minute)
		must(t, m.Pager.Fetch(t.Context(), need.Bytes{bad}))
		if !bad.Segment.Broken() {
			t.Error("the segment is kept, so its callers would fail for ever")
		}
	})
}

func TestReadOfACutFileGivesItUp(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a mapped file cannot be cut")
	}
	m := rebooted(t)
	span := m.firstRecord(0)
	must(t, os.Truncate(m.Dir.Join(span.Segment.Name()), 100))
	must(t, m.Pager.Fetch(t.Context(), need.Bytes{span}))
	if !span.Segment.Broken() || len(m.TakeFaults()) != 1 {
		t.Error("the segment is kept, or its loss is not reported")
	}
}

func TestHungReadsAreBoundedAndHoldUpNeitherAContextNorWhatIsInRAM(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const callers, bound = 1000, 256
		m := rebooted(t)
		release := m.hang()
		defer release()
		ctx, cancel := context.WithCancel(t.Context())
		results := make(chan error, callers)
		for range callers {
			go func() { results <- m.Pager.Fetch(ctx, need.Bytes{m.firstRecord(0)}) }()
		}
		synctest.Wait()
		if reads := len(m.reads()); reads != bound || len(results) > 0 {
			t.Errorf("%d reads are under way, and %d calls have returned", reads, len(results))
		}
		cancel()
		for range callers {
			testkit.WantErr(t, <-results, context.Canceled)
		}
		// The abandoned reads still have their threads.
		m.resident.Store(m.segments[1].Name(), true)
		must(t, m.Pager.Fetch(t.Context(), need.Bytes{m.firstRecord(1)}))
		go func() { results <- m.Pager.Fetch(t.Context(), need.Bytes{m.firstRecord(2)}) }()
		synctest.Wait()
		if reads := m.reads(); len(reads) > 0 || !believed(m.firstRecord(1)) {
			t.Errorf("the reads %v went beyond the bound", reads)
		}
		release()
		must(t, <-results)
		synctest.Wait()
	})
}

func TestOnlyReadsThatWaitedAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := rebooted(t)
		for i, took := range []time.Duration{0, 5 * time.Millisecond, time.Microsecond, 2 * time.Millisecond} {
			m.onRead(func(string) error {
				time.Sleep(took)
				return nil
			})
			must(t, m.Pager.Fetch(t.Context(), need.Bytes{m.firstRecord(i)}))
		}
		if s := m.Pager.Stats(); s.Reads != 2 || s.Time != 7*time.Millisecond || s.Longest != 5*time.Millisecond {
			t.Errorf("%+v", s)
		}
	})
}
