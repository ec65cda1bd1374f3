package recovery

import (
	"slices"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// chainAll builds the logs from the headers, with their tails from marked and the metadata.
func (rc *Recovery) chainAll(headers, marked []segment.Header) {
	var own [segment.MaxLogs][]segment.Header
	for _, h := range headers {
		if h.Seed == rc.table.Seed() {
			own[h.Log] = append(own[h.Log], h)
		}
	}
	for l := range rc.logs.All {
		l.SetSynced(rc.synced(l.ID()))
		rc.state[l.ID()].passed = l.Synced().Tail
	}
	for _, h := range marked {
		if ls := &rc.state[h.Log]; h.Seed == rc.table.Seed() && h.Base+segment.Pos(h.Size) > rc.logs.Log(h.Log).Synced().Floor {
			ls.peers = h.Peers
			if h.Start != 0 {
				ls.passed = max(ls.passed, h.Base+segment.Pos(h.Start))
			}
		}
	}
	rc.Clean = rc.meta.Clean
	for l := range rc.logs.All {
		rc.chain(l, own[l.ID()])
		rc.Clean = rc.Clean && l.Head() == l.Synced().Head.Pos
	}
	for class := range segment.Class(segment.Classes) {
		rc.countPeers(class)
	}
	for l := range rc.logs.All {
		id := l.ID()
		ls := &rc.state[id]
		ls.openEnded = ls.openEnded && !rc.Clean && !rc.Owned
		ls.trusted = l.Synced().Head.Pos
		if rc.Intact || rc.Settings == nil {
			ls.trusted = segment.MaxPos
		}
		if !rc.shared[l.ID().Class()] {
			l.DropBefore(ls.passed)
		}
	}
}

// chain builds a log from its segments: those that reach past its tail, and as many
// before them as follow each other without a gap.
func (rc *Recovery) chain(l *logs.Log, headers []segment.Header) {
	ls := &rc.state[l.ID()]
	headers = slices.DeleteFunc(headers, func(h segment.Header) bool { return h.Base+segment.Pos(h.Size) <= l.Synced().Floor })
	for i := len(headers) - 1; i > 0; i-- {
		if h, before := headers[i], headers[i-1]; h.PrevEnd <= ls.passed && h.PrevEnd > before.Base+segment.Pos(before.Size) ||
			h.Prev == 0 && h.Version > 1 && h.Start != 0 {
			headers = headers[i:]
			break
		}
	}
	for _, h := range headers {
		if last := l.Newest(); last == nil {
			ls.marked = h.Start != 0
			rc.overtaken = rc.overtaken || rc.Owned && h.PrevEnd > ls.passed
			if h.PrevEnd > ls.passed && rc.certain() {
				rc.table.Report(segment.Fault{File: h.Slot.FileName(), Length: int64(h.PrevEnd - ls.passed), Reason: "the segments before this one are missing"})
			}
		} else if h.Base < last.Pos(last.Size()) {
			continue
		} else {
			l.Reach(h.Prev)
			l.Stretch(h.PrevEnd)
		}
		s := rc.table.At(h.Slot)
		l.Inherit(s, &h)
		ls.openEnded = h.Sealed
		// A kill may have come between the two copies: as a new segment got them, or a passed one lost them.
		if h.Flawed && !rc.Owned && h.End > segment.HeaderSize && s.EndPos() > ls.passed {
			rc.table.Report(segment.Fault{File: s.Name(), Length: segment.IdentityBytes, Reason: "one copy of the header is damaged"})
		}
	}
	l.Stretch(max(l.Synced().Head.Pos, ls.passed))
	if s := l.Open(); s != nil && s.Mapped() < s.Size() {
		l.Close()
	}
}

// countPeers looks for logs of which no segment is left.
func (rc *Recovery) countPeers(class segment.Class) {
	found, expected, written := rc.logs.Peers(class), 0, false
	for l := range rc.logs.All {
		if l.ID().Class() == class {
			expected = max(expected, rc.state[l.ID()].peers)
			written = written || l.Synced().Head.Pos > l.Synced().Tail
		}
	}
	rc.shared[class] = found > 1
	if found == 0 && !rc.New {
		written = written || slices.ContainsFunc(rc.savedRuns(rc.logs.Log(segment.LogOf(0, class))), func(r logs.Run) bool {
			return r.To > max(r.From, rc.state[segment.LogOf(0, class)].passed)
		})
	}
	if (found < expected || found == 0 && written) && rc.certain() {
		rc.table.Report(segment.Fault{File: disk.FilePrefix + "*" + segment.Suffix, Reason: "every segment of one of the logs is missing"})
	}
	// After a power cut only what was synced matters, and the metadata says how late that was.
	if found < expected && !rc.Clean && (rc.Intact || rc.Settings == nil) {
		rc.wiped[class], rc.overtaken = true, rc.overtaken || rc.Owned
	}
}

// synced returns what the last sync covered of a log.
func (rc *Recovery) synced(id segment.LogID) segment.Extent {
	if i := slices.IndexFunc(rc.meta.Logs, func(m meta.Log) bool { return m.ID == id }); i >= 0 {
		return rc.meta.Logs[i].Extent
	}
	// Any segment before this was erased, though a power cut may have brought it back.
	highest := rc.meta.Highest
	return segment.Extent{Floor: highest, Tail: highest, Head: segment.Point{Pos: highest}}
}

// certain reports whether missing segments at the tail are damage. After a power
// cut, and beside a running owner, they were recycled.
func (rc *Recovery) certain() bool { return !rc.Owned && (rc.Intact || rc.meta.Clean) }
