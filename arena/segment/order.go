package segment

import "encoding/binary"

// Each writer appends to logs of its own, one of each class, whichever log holds the
// record that it overrules. So the logs of a class need an order between them, and get it
// from a logical clock (Lamport, 1978):
//
//   - Each record has a Time, which it does not store. It is that of the last stamp before
//     it, or else the one at which its segment began.
//   - A writer says after which Time its record must come: that of the last record of its
//     key, or any later one. If the log is behind that, it first appends a stamp. Only
//     writers that meet on the same keys' lock ever do so, and one writer alone never.
//   - A new segment begins later than every record of its class so far.
//
// Recovery replays the logs of a class in the order of Times. For that, a record must
// outlive all that it overrules, in whichever log:
//
//   - A retired segment is overwritten only when every segment of another log that began
//     before it ended is retired too. Until then it is a shadow: recovery reads its records
//     as removals of their keys.
//   - So the last Time of a segment that is gone is a horizon. Recovery counts every
//     segment that began before it as passed, whatever its marks say. A log that
//     goes altogether leaves no horizon, so it first marks those segments as passed.
//
// Between the classes there is no order. An entry changes class only as the tail passes it.

// A Class is a set of logs that is complete in itself: whatever ends an entry is appended
// to a log of the class that holds it.
type Class uint8

// The classes.
const (
	Main Class = iota
	Probation
	Classes = 2
)

// A LogID is a writer's number and a class.
type LogID uint8

// Limits.
const (
	MaxWriters = 72
	MaxLogs    = MaxWriters * Classes
)

// LogOf returns a writer's log of a class.
func LogOf(writer int, c Class) LogID { return LogID(writer)*Classes + LogID(c) }

// Writer returns the number of the writer that appends to the log.
func (id LogID) Writer() int { return int(id / Classes) }

// Class returns the log's class.
func (id LogID) Class() Class { return Class(id % Classes) }

// A Time is a count, and in the low 8 bits the log that it was taken for, so no two logs tie.
type Time uint64

const (
	logBits = 8
	// MaxTime is later than every record.
	MaxTime Time = 1 << 62
)

// After returns the next Time for a log that is later than t.
func (t Time) After(id LogID) Time { return (t>>logBits+1)<<logBits | Time(id) }

// A Point is a place in a log, and the Time there.
type Point struct {
	Pos  Pos
	Time Time
}

// Valid reports whether a log can have such a point.
func (p Point) Valid() bool { return p.Pos < MaxPos && p.Time < MaxTime }

// A Cut is a Point in every log. The zero Point is before everything.
type Cut [MaxLogs]Point

const (
	// StampSize is the bytes of a Stamp.
	StampSize = headerSize + 8
	// StampHash stands for a stamp in a digest. A key with that hash is at worst taken for one.
	StampHash = 0x57a3b1e5
)

// Time returns what a Stamp says.
func (r Record) Time() (Time, bool) {
	if r.Flags() != Stamp || len(r.Value()) != StampSize-headerSize {
		return 0, false
	}
	t := Time(binary.LittleEndian.Uint64(r.Value()))
	return t, t < MaxTime
}

// An Extent is the part of a log that a sync covers.
type Extent struct {
	Floor Pos // where its segments begin, retired or not
	Tail  Pos // where the records begin that the cleaner has not passed
	Head  Point
}
