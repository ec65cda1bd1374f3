// Package recovery finds out what is left of the logs after a Close, a kill, a power cut or
// damage: Open chains the segments, Survey gets around the holes, and Settle makes the files say
// what was concluded. Between the last two, package snapshot replays the records.
//
// It is not a supported API.
package recovery

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/arena/pool"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/format"
)

// Found is what Open learned of a folder.
type Found struct {
	New      bool // it held no records and no metadata
	Clean    bool // the last owner closed the cache
	Intact   bool // the page cache has lasted since the last owner's writes
	Owned    bool // an onlooker found an owner running
	Settings *meta.Settings
	Bookmark string
}

// A Recovery is the state between Open and Settle. Nobody else is inside, so it takes no lock.
type Recovery struct {
	Found
	dir      *disk.Dir
	readOnly bool
	table    *segment.Table
	pool     *pool.Pool
	logs     *logs.Set
	pager    *pager.Pager

	meta        meta.Files
	incarnation disk.Incarnation
	state       [segment.MaxLogs]logState
	shared      [segment.Classes]bool // it has several logs, so their order matters
	wiped       [segment.Classes]bool // records are lost that may overrule any other
	digests     []segment.LogID       // that have a file
	wipedEnds   []wipedEnd
	overtaken   bool // the owner recycled segments while this view was being opened
	moved       bool // a tail or a head was moved to get around a hole
	faults      []segment.Fault
	reported    map[segment.Fault]bool
	err         error // that says nothing about the files' bytes, and so must fail the Open
}

type logState struct {
	passed    segment.Pos   // the tail; the segments before it are shadows
	trusted   segment.Pos   // a hole before this is damage; after it, it may be a power cut's
	marked    bool          // its first segment says that nothing before it counts
	openEnded bool          // records are missing after the head, and nothing says how many
	cut       bool          // the log now ends at a hole
	saved     segment.Point // the checkpoint's head, which is after the metadata's if the newer of those is lost
	peers     int
	runs      []logs.Run
}

// Open maps a folder's files into the table, and chains them into the logs. An owner has claimed the folder.
func Open(dir *disk.Dir, readOnly bool, table *segment.Table, p *pool.Pool, set *logs.Set, pages *pager.Pager) (*Recovery, error) {
	rc := &Recovery{dir: dir, readOnly: readOnly, table: table, pool: p, logs: set, pager: pages, reported: map[segment.Fault]bool{}}
	if _, err := identify(dir, readOnly); err != nil {
		return nil, err
	}
	rc.lookForOwner()
	var err error
	rc.meta, err = meta.Read(dir)
	if err != nil {
		return nil, err
	}
	headers, marked, err := rc.discover()
	if err != nil {
		return nil, err
	}
	rc.lookForOwner()
	rc.New, rc.incarnation = !rc.meta.Found() && len(headers) == 0, dir.Incarnation()
	set.Pass(rc.meta.Highest)
	switch {
	case rc.meta.Found():
		table.SetSeed(rc.meta.Seed)
		rc.Settings, rc.Bookmark = &rc.meta.Settings, rc.meta.Bookmark
		rc.Intact = rc.Owned || rc.incarnation != 0 && rc.incarnation == rc.meta.Incarnation
	case rc.New:
		table.SetSeed(rand.Uint64())
	default:
		table.SetSeed(headers[0].Seed)
	}
	// An owner that is writing one file, or was stopped between its first two, is no damage.
	if !rc.New && !rc.Owned && (rc.meta.Serial != 1 || len(headers) > 0) {
		rc.faults = rc.meta.Faults()
	}
	rc.chainAll(headers, marked)
	p.Recount()
	pages.Start()
	return rc, nil
}

// Meta returns the metadata as it was found.
func (rc *Recovery) Meta() *meta.Files { return &rc.meta }

// Faults returns the damage found so far, each once.
func (rc *Recovery) Faults() []segment.Fault {
	if !rc.table.HasFaults() {
		return rc.faults
	}
	for _, f := range rc.table.TakeFaults() {
		if !rc.reported[f] {
			rc.reported[f] = true
			rc.faults = append(rc.faults, f)
		}
	}
	return rc.faults
}

func (rc *Recovery) lookForOwner() {
	if rc.readOnly && !rc.Owned {
		owned, err := rc.dir.Probe()
		rc.Owned, rc.err = owned, errors.Join(rc.err, err)
	}
}

// discover returns the headers of the segments in use, in the order of their
// bases, and the headers to take the tails from.
//
// An onlooker reads them three times, as the owner may be at work: tails before
// heads, so that an entry on its way from a tail to a head is seen in one place at
// least; and the chain last, so that it has every segment before those heads.
func (rc *Recovery) discover() (headers, marked []segment.Header, err error) {
	marked, err = rc.readHeaders()
	if err != nil || !rc.readOnly {
		return marked, marked, err
	}
	var heads [segment.MaxLogs]segment.Pos
	headers, err = rc.readHeaders()
	if err != nil {
		return nil, nil, err
	}
	for _, h := range headers {
		heads[h.Log] = max(heads[h.Log], h.Base+segment.Pos(h.End))
	}
	headers, err = rc.readHeaders()
	headers = slices.DeleteFunc(headers, func(h segment.Header) bool { return h.Base >= heads[h.Log] })
	for i := range headers {
		h := &headers[i]
		h.End = int(min(segment.Pos(h.End), heads[h.Log]-h.Base))
	}
	return headers, marked, err
}

// readHeaders maps the segment files that are not yet mapped, and reads all headers.
func (rc *Recovery) readHeaders() ([]segment.Header, error) {
	names, err := rc.dir.Names()
	if err != nil {
		return nil, fmt.Errorf("thermos: %w", err)
	}
	var headers []segment.Header
	for _, name := range names {
		slot, ok := segment.ParseSlot(name)
		if !ok {
			if id, ok := logs.ParseDigestName(name); ok {
				rc.digests = append(rc.digests, id)
			}
			continue
		}
		s, err := rc.mapSlot(slot)
		if errors.Is(err, fs.ErrNotExist) {
			continue // the owner has just released it
		} else if err != nil {
			return nil, fmt.Errorf("thermos: %w", err)
		}
		var h segment.Header
		if s.Broken() || !rc.table.Guard(func() { h, err = s.Header() }) {
			continue
		}
		if errors.Is(err, format.ErrNewer) {
			return nil, fmt.Errorf("%w (%s)", err, rc.dir.Join(name))
		}
		if err == nil && h.Slot == slot {
			headers = append(headers, h)
		}
	}
	slices.SortFunc(headers, func(x, y segment.Header) int { return cmp.Compare(x.Base, y.Base) })
	return headers, nil
}

func (rc *Recovery) mapSlot(slot segment.Slot) (*segment.Segment, error) {
	if s := rc.table.At(slot); s != nil {
		if s.Mapped() >= segment.MinSize && !errors.Is(s.File().Present(), disk.ErrGone) {
			return s, nil
		}
		rc.table.Remove(s)
		s.Drop()
	}
	file, err := rc.dir.Map(slot.FileName(), segment.MaxSize, !rc.readOnly)
	if err != nil {
		return nil, err
	}
	return rc.table.Add(slot, file, false), nil
}
