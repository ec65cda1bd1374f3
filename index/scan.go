package index

import "math/bits"

// A ScanCursor is a place on a way through all hashes, each once, in short ranges taken in
// a scattered order. Going in plain order would be simpler; but a caller that deletes
// what it meets, or inserts it into a table with the same seed, would then leave all
// entries in one part of the table, and each probe would be as long as that part.
//
// It is a number, so that it can be handed to a client as a cursor. It starts at 0,
// and is 0 again at the end. Any other number is a place too.
//
//	 37      32 31                       shift           0
//	+----------+--------------------------+---------------+
//	| 32-shift |      ranges visited      | hashes of the next that are done |
type ScanCursor uint64

const (
	scanEntries = 32 // the most that a range has on average
	maxScanBits = 24
)

// Next returns the next hashes to scan in an index of so many entries, and the place after
// them. They do not cross a multiple of grain. The index may change in any way between two calls.
func (t ScanCursor) Next(entries int, grain Cursor) (from, to Cursor, next ScanCursor) {
	rangeBits := min(int(t>>32), maxScanBits)
	if t == 0 {
		rangeBits = min(bits.Len(uint(entries/scanEntries)), maxScanBits)
	}
	shift, done := 32-rangeBits, Cursor(uint32(t))
	width := Cursor(1) << shift
	start := Cursor(bits.Reverse32(uint32(done >> shift)))
	from = start + done%width
	to = min(from+Span(2*scanEntries, entries), start+width, from-from%grain+grain)
	done += to - from
	if done == End {
		return from, to, 0
	}
	return from, to, ScanCursor(rangeBits)<<32 | ScanCursor(done)
}
