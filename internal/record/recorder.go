package record

import (
	"hash/maphash"
	"math"
	"strings"
	"sync"
	"time"
)

// OneIn returns how thin a sample of a cache's keys may be. What is sampled of a cache of a quarter
// of the size must be enough entries to stand for the rest, and enough bytes in case later ones
// are larger. entrySize is their mean in bytes.
func OneIn(maxMemory, entrySize int64) int64 {
	const enoughBytes, enoughEntries = 256 << 10, 2000
	return max(maxMemory/4/max(enoughBytes, enoughEntries*entrySize), 1)
}

// maxBacklog is the bytes of events that may wait for the writer: about a million.
const maxBacklog = 16 << 20

// A Recorder collects the events of one recording. Its calls never wait for the writer.
type Recorder struct {
	header Header
	limit  uint32
	seed   maphash.Seed
	nudge  chan struct{} // there is much to write
	lost   chan struct{} // closed when the backlog has passed its limit

	_ [64]byte // so that the calls which are not sampled read no line that the others write

	mu       sync.Mutex
	events   encoder
	families families
	overrun  bool
}

// NewRecorder returns a Recorder that takes events at once. [Recorder.Run] writes them.
func NewRecorder(h Header) *Recorder {
	return &Recorder{
		header: h, limit: uint32(math.MaxUint32 / h.OneIn), seed: maphash.MakeSeed(),
		nudge: make(chan struct{}, 1), lost: make(chan struct{}), families: families{ids: map[string]FamilyID{}},
	}
}

// Limit returns the highest hash in the sample, of a hash that is spread evenly over 32 bits.
func (r *Recorder) Limit() uint32 { return r.limit }

// A Call is what a cache tells of an event. Its instants are Unix milliseconds.
type Call struct {
	Op        Op
	Hit, Keep bool
	Now       int64
	Deadline  int64 // 0 for none
	Size      int64 // of the value
}

func (r *Recorder) eventOf(key string, c Call) Event {
	e := Event{
		At: span(c.Now - r.header.Start), ID: maphash.String(r.seed, key), Size: int64(len(key)) + c.Size,
		Op: c.Op, Hit: c.Hit, Keep: c.Keep,
	}
	if c.Deadline != 0 {
		e.TTL = max(span(c.Deadline-c.Now), time.Millisecond)
	}
	return e
}

func span(millis int64) time.Duration {
	return time.Duration(min(max(millis, 0), longest.Milliseconds())) * time.Millisecond
}

// Add notes a call for a key of the sample, or a Clear.
func (r *Recorder) Add(key string, c Call) {
	e, prefix := r.eventOf(key, c), prefixOf(key)
	r.mu.Lock()
	defer r.mu.Unlock()
	e.Family = r.families.idOf(prefix)
	r.append(&e)
}

// ClearFamilies notes that the keys with a prefix are deleted, for the families that lie wholly within it.
func (r *Recorder) ClearFamilies(prefix string, now int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, family := range r.families.prefixes {
		if strings.HasPrefix(family, prefix) {
			r.append(&Event{At: span(now - r.header.Start), Op: ClearFamily, Family: firstNamed + FamilyID(i)})
		}
	}
}

// append needs mu.
func (r *Recorder) append(e *Event) {
	const nudgeAbove = maxBacklog / 32
	if r.overrun {
		return
	}
	before := len(r.events.data)
	r.events.add(e)
	switch after := len(r.events.data); {
	case after > maxBacklog:
		r.overrun = true
		close(r.lost)
	case before <= nudgeAbove && after > nudgeAbove:
		select {
		case r.nudge <- struct{}{}:
		default:
		}
	}
}
