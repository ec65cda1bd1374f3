package tracefile

import "time"

// A Key is the number of a key, counted from zero in the order of first requests.
type Key int32

// A Trace is a sequence of requests.
type Trace struct {
	Name     string
	Requests []Key
	Actions  []Action // one for each request; nil if all are plain reads
	Keys     int      // distinct ones
	Sizes    []int32  // the first known size of each key's value, in bytes; nil if the trace has none
	Expires  bool     // some actions have a TTL, and all have their time
	Reading  Reading
}

// An Op is what a request does.
type Op uint8

// The operations. Only the first two count in a hit ratio.
const (
	Get     Op = iota // a read, which stores the value if it misses
	Lookup            // a read for which the source had nothing to store
	Set               // a write
	Add               // a write if the key is missing
	Replace           // a write if the key is there
	Expire            // gives the key another TTL, or none
	Delete
)

// IsRead reports whether it counts in a hit ratio.
func (o Op) IsRead() bool { return o <= Lookup }

// Stores reports whether it may store a value.
func (o Op) Stores() bool { return o == Get || o == Set || o == Add || o == Replace }

// KeepTTL is the TTL of a write that leaves the key's deadline as it is.
const KeepTTL time.Duration = -1

// An Action is a request without its key.
type Action struct {
	At   time.Duration // since the first; never before the one before it
	TTL  time.Duration // of what it stores; 0 for none
	Size int32         // of what it stores, if the trace has sizes
	Op   Op
}

// Action returns that of the i-th request.
func (t *Trace) Action(i int) Action {
	switch {
	case t.Actions != nil:
		return t.Actions[i]
	case t.Sizes != nil:
		return Action{Size: t.Sizes[t.Requests[i]]}
	}
	return Action{}
}

// Slice returns the requests in [from, to), with the same keys.
func (t *Trace) Slice(from, to int) Trace {
	part := *t
	part.Requests = t.Requests[from:to]
	if t.Actions != nil {
		part.Actions = t.Actions[from:to]
	}
	return part
}

// Counts are the requests of a trace, by kind. A change of TTL is a write.
type Counts struct{ Reads, Writes, Deletes int }

// Count counts the requests.
func (t *Trace) Count() (c Counts) {
	for i := range t.Requests {
		switch op := t.Action(i).Op; {
		case op.IsRead():
			c.Reads++
		case op == Delete:
			c.Deletes++
		default:
			c.Writes++
		}
	}
	return c
}

// A Reading says how a file was understood. Its texts are safe to print.
type Reading struct {
	Format Format   `json:"format"`
	Key    string   `json:"key"`
	Size   string   `json:"size"`
	Notes  []string `json:"notes,omitempty"`
}

// String returns a sentence or a few, or nothing for a trace that is from no file.
func (r Reading) String() string {
	if r.Format == "" {
		return ""
	}
	text := "Read as " + string(r.Format) + ". Key: " + r.Key + ". Size: " + r.Size + "."
	for _, note := range r.Notes {
		text += " " + note + "."
	}
	return text
}
