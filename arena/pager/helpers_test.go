package pager_test

import (
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/mem"
	"github.com/thermos-cache/thermos/internal/testkit"
)

var must = testkit.Must

// A machine is an arena on a system whose RAM the test controls. A segment is there as a whole, or not at all.
type machine struct {
	*arena.Arena
	disk     storetest.Disk
	segments []*segment.Segment // of the main log from the oldest, then of probation

	faults, available, questions atomic.Int64
	resident                     sync.Map // of true, by the file's name
}

// rebooted returns a machine that has just opened a cache of some thirty segments, none of which is in RAM.
func rebooted(t *testing.T) *machine {
	m := new(machine)
	first := storetest.Arena(t, m.disk.Dir(t), nil)
	storetest.Append(t, first, segment.LogOf(0, segment.Main), 0, 300, 1000)
	storetest.Append(t, first, segment.LogOf(0, segment.Probation), 300, 450, 1000)
	must(t, first.Syncer.Close(true))
	first.Close()

	m.available.Store(1 << 40)
	a, rc := storetest.Begin(t, m.disk.At(first.Dir.Path), &pager.System{
		Resident:    m.pages,
		MajorFaults: func() (int64, bool) { return m.faults.Load(), true },
		Available:   m.available.Load,
	})
	storetest.Settle(t, a, rc)
	m.Arena, m.segments = a, a.Logs.Segments()
	m.onRead(func(string) error { return nil })
	m.disk.Take()
	return m
}

// warm returns one that has all of them in RAM, and knows it.
func warm(t *testing.T) *machine {
	m := rebooted(t)
	m.Pager.WarmUp(t.Context())
	m.look()
	if !m.Pager.Warm() {
		t.Fatalf("after the warm-up: %+v", m.Pager.Stats())
	}
	m.disk.Take()
	return m
}

func (m *machine) pages(b []byte) []byte {
	m.questions.Add(1)
	pages := make([]byte, (len(b)+os.Getpagesize()-1)/os.Getpagesize())
	for _, s := range m.segments {
		if _, there := m.resident.Load(s.Name()); there && s.Owns(mem.Address(&b[0])) {
			for i := range pages {
				pages[i] = 1
			}
		}
	}
	return pages
}

// onRead has fn called before each read of a segment, which brings that into RAM unless fn fails.
func (m *machine) onRead(fn func(name string) error) {
	m.disk.On(func(c storetest.Call) error {
		if !c.OnSegment(disk.OpRead) {
			return nil
		}
		err := fn(c.Name)
		if err == nil {
			m.resident.Store(c.Name, true)
		}
		return err
	})
}

// hang holds every read until release is called.
func (m *machine) hang() (release func()) {
	released := make(chan struct{})
	m.onRead(func(string) error {
		<-released
		return nil
	})
	return sync.OnceFunc(func() { close(released) })
}

// reads returns the files that reads have begun on since the last call.
func (m *machine) reads() (names []string) {
	for _, c := range m.disk.Take(disk.OpRead) {
		names = append(names, c.Name)
	}
	return names
}

func (m *machine) look() {
	for m.Pager.Look() {
	}
}

// firstRecord returns the place of the first record of the i-th segment.
func (m *machine) firstRecord(i int) segment.Span {
	return segment.Span{Segment: m.segments[i], Offset: segment.HeaderSize, Length: 1100}
}

func believed(span segment.Span) bool { return span.Segment.InRAM(span.Offset, span.Length) }
