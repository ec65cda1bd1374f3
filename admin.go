package thermos

import "github.com/thermos-cache/thermos/internal/engine"

// A Recovery says what [Open] found.
type Recovery struct {
	Clean          bool    // the cache is new, or its last owner closed it
	FromCheckpoint bool    // the index was loaded, and not rebuilt from the logs alone
	Replayed       int     // records that were read from the logs
	Dropped        int     // entries known to be lost; a fault may have cost others
	Faults         []Fault // what was wrong, and what was done about it
}

// Recovery says what [Open] found.
func (c *Cache) Recovery() Recovery {
	r := c.engine.Recovery()
	return Recovery{r.Clean, r.FromCheckpoint, r.Replayed, r.Dropped, faultsOf(r.Faults)}
}

// A Fault is damage in one of a cache's files.
type Fault struct {
	File   string // its name in the folder; empty for a fault in memory
	Offset int64
	Length int64 // bytes; 0 if it is not known
	Reason string
}

// String returns the file, the offset and the reason, as far as they are known.
func (f Fault) String() string { return engine.Fault(f).String() }

func faultsOf(found []engine.Fault) (faults []Fault) {
	for _, f := range found {
		faults = append(faults, Fault(f))
	}
	return faults
}

// Check verifies every record, every entry, the metadata, the checkpoint and the
// cache's own accounts, and returns the faults that it finds. It drops no entry.
// Other calls go on meanwhile. A read-only view that has lost entries to the running
// owner returns [ErrIncomplete].
func (c *Cache) Check() ([]Fault, error) {
	faults, err := c.engine.Check()
	return faultsOf(faults), err
}

// Repair drops the entries that Check finds damaged, and rewrites the rest so that
// no trace of the damage is left in the files. It returns the faults that there were.
func (c *Cache) Repair() ([]Fault, error) {
	faults, err := c.engine.Repair()
	return faultsOf(faults), err
}

// Compact moves every entry to the head of a log, so that no dead bytes are left,
// and gives the disk back. The cache does as much of this as it needs by itself.
func (c *Cache) Compact() error { return c.engine.Compact() }

// A Segment is one of the files that hold the entries.
type Segment struct {
	File    string
	Role    string // "main" or "probation" for one in a log, else "free"
	Size    int64  // bytes
	Written int64  // bytes of records that have not been cleaned
	Live    int64  // bytes of those that are still in use
	Records int    // that are still in use; a large value has several
}

// Segments lists the files: each log from its oldest to its newest, then the free ones.
func (c *Cache) Segments() (list []Segment) {
	c.engine.Segments(func(file, role string, size, written, live int64, records int) {
		list = append(list, Segment{file, role, size, written, live, records})
	})
	return list
}
