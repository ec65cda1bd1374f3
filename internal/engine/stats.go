package engine

import (
	"fmt"

	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/store"
)

// Counters are a cache's figures, in the order in which they are published. That order is
// part of the format: new ones go at the end. The root package gives them their names.
type Counters = meta.Counters

// moreAt is the place of Config.MoreCounters.
const moreAt = 29

// Len returns the number of keys. A closed cache has none.
func (c *Engine) Len() int {
	if c.Closed() {
		return 0
	}
	return c.store.Counts().Keys
}

// Markers returns the number of entries that stand for the absence of their keys.
func (c *Engine) Markers() int { return c.store.Counts().Markers }

// Counters returns the figures, and takes no writer's lock. After Close it returns the last ones.
func (c *Engine) Counters() Counters {
	counters := c.counters()
	if final := c.final.Load(); final != nil {
		counters = *final
	}
	if c.config.MoreCounters != nil {
		more := c.config.MoreCounters()
		copy(counters[moreAt:], more[:])
	}
	return counters
}

func (c *Engine) counters() Counters {
	sum, counts, limit := c.store.Counters(), c.store.Counts(), c.budget.Plan().Limit
	u, outside := c.budget.Used()
	hits, misses := c.arena.Readers.Totals()
	pages, inUse := c.arena.Pager.Stats(), u.Bytes-u.Retired
	live := min(counts.Live, inUse)
	free := max(inUse-max(u.TotalSpan()+u.Waste, live), 0)
	return Counters{
		int64(counts.Keys), int64(max(counts.Deadlines-counts.Markers, 0)), max(limit, c.budget.Plan().Limit), u.Bytes + outside,
		live, inUse - live - free, u.Retired, free, outside,
		hits, misses, sum.Writes.Load(), sum.Refused.Load(), sum.Evicted.Load(), sum.Expired.Load(), sum.Damaged.Load(),
		sum.Written.Load(), sum.Moved.Load(), sum.ExpiryTimeouts.Load(), c.arena.Syncer.Failures(),
		sum.Cycles.Count.Load(), sum.Cycles.Total.Load(), sum.Cycles.Max.Load(),
		sum.Removals.Count.Load(), sum.Removals.Total.Load(), sum.Removals.Max.Load(),
		sum.Waits.Count.Load(), sum.Waits.Total.Load(), sum.Waits.Max.Load(),
		moreAt + 8: u.TotalSpan(), max(u.TotalSpan()-(pages.Total-pages.Resident), 0),
		pages.Reads, int64(pages.Time), int64(pages.Longest),
	}
}

// publish shows the figures to onlookers, if they have changed.
func (c *Engine) publish() {
	counters := c.Counters()
	if !c.arena.State.Publish(&counters) {
		c.arena.Report(segment.Fault{File: meta.StateName, Reason: segment.PageFailed})
	}
}

// Status is what can be known of a cache without opening it.
type Status struct {
	Running, Clean bool
	Settings       budget.Settings
	Counters       Counters
}

// ReadStatus reads a few hundred bytes of the cache in dir. It changes nothing.
func ReadStatus(dir string) (status Status, err error) {
	folder, err := folderAt(dir)
	if err != nil {
		return Status{}, err
	}
	files, err := recovery.ReadMeta(folder)
	if err != nil {
		return Status{}, err
	}
	status.Running, err = folder.Probe()
	if err == nil {
		status.Counters, err = meta.ReadCounters(folder)
	}
	if err != nil {
		return Status{}, fmt.Errorf("thermos: %w", err)
	}
	if files.Found() {
		status.Clean, status.Settings = files.Clean && !status.Running, budget.LoadSettings(&files.Settings)
	}
	return status, nil
}

// Segments calls fn for each file: each log's from its oldest to its newest, then the free ones.
func (c *Engine) Segments(fn func(file, role string, size, written, live int64, records int)) {
	if c.Closed() {
		return
	}
	roles := [segment.Classes]string{segment.Main: "main", segment.Probation: "probation"}
	for _, f := range c.arena.Logs.Files() {
		role, written, u := "free", int64(f.End-f.Start), store.Usage{}
		if f.Nonce != 0 {
			role, u = roles[f.Log.Class()], c.store.Usage(f.Segment)
		}
		fn(f.Segment.Name(), role, int64(f.Segment.Size()), written, min(max(u.Live, 0), written), max(u.Entries, 0))
	}
}
