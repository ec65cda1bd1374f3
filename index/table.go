package index

import (
	"math/bits"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Probing never wraps, so that a resize can give back the start of the old table
// early. Instead there are buckets after the last that a hash leads to: spill of
// them, which is all that random hashes ever reach, and then address space for as
// many again as the table has, so that not even the worst hashes make an insert fail.
const spill = 16

// A table is one array of buckets.
type table struct {
	region  *mem.Region
	buckets []bucket
	base    uintptr // their address
	homes   uint64  // buckets that a hash can lead to
	grain   int     // bytes in which memory is taken and given back
}

func newTable(size int64, huge bool) (*table, error) {
	region, err := mem.AllocWithSlack(size, size, huge)
	if err != nil {
		return nil, err
	}
	buckets := mem.View[bucket](region.Bytes())
	return &table{region: region, buckets: buckets, base: mem.Address(&buckets[0]), homes: uint64(len(buckets)/2 - spill), grain: grainOf(huge)}, nil
}

func (t *table) size() int64 { return int64(len(t.buckets)/2) * bucketBytes }

// home keeps the order of hashes.
func (t *table) home(h Hash) int { return int(uint64(h) * t.homes >> 32) }

func (t *table) address(h Hash) uintptr { return t.base + uintptr(t.home(h))*bucketBytes }

// next returns the entry with the same hash that comes after prev.
func (t *table) next(prev Slot) Slot {
	at := (mem.Address(prev.bucket) - t.base) / bucketBytes
	if at >= uintptr(len(t.buckets)) {
		// prev is in the table that a resize has taken the hash from, under a reader.
		return t.search(prev.hash, t.home(prev.hash), allSlots)
	}
	return t.search(prev.hash, int(at), allSlots&^(2<<prev.i-1))
}

// reaches reports whether an entry with hash h may lie after a bucket.
func (t *table) reaches(h Hash, at int) bool {
	home := t.home(h)
	return at-home < t.buckets[home].reach()
}

const allSlots = 1<<slots - 1

// search looks in some slots of one bucket, and in all of those after it that the home of h reaches.
// Its comparisons have no branch, because a wrong guess would be found out only after the cache miss.
func (t *table) search(h Hash, at int, among uint) Slot {
	want := uint32(h) << topBits
	for ; uint(at) < uint(len(t.buckets)); at++ {
		b := &t.buckets[at]
		found := flag(b.low(4) == want)
		found += found + flag(b.low(3) == want)
		found += found + flag(b.low(2) == want)
		found += found + flag(b.low(1) == want)
		found += found + flag(b.low(0) == want)
		for found &= among; found != 0; found &= found - 1 {
			i := bits.TrailingZeros(found)
			if word, has := b.entry(i); has == h && word != 0 {
				return Slot{bucket: b, word: word, hash: h, i: uint8(i)}
			}
		}
		if !t.reaches(h, at) {
			break
		}
		among = allSlots
	}
	return Slot{}
}

// Locate returns the entry with hash h that points to ref. It need not look at the top
// of the hash, since no two entries have one ref.
func (x *Index) Locate(h Hash, ref Ref) Slot {
	t, word := x.layout.Load().table(h), wordOf(h, ref)
	for at := t.home(h); uint(at) < uint(len(t.buckets)); at++ {
		b := &t.buckets[at]
		found := flag(b.word(4) == word)
		found += found + flag(b.word(3) == word)
		found += found + flag(b.word(2) == word)
		found += found + flag(b.word(1) == word)
		found += found + flag(b.word(0) == word)
		if found != 0 {
			return Slot{bucket: b, word: word, hash: h, i: uint8(bits.TrailingZeros(found))}
		}
		if !t.reaches(h, at) {
			break
		}
	}
	return Slot{}
}

// insert needs the table to have fewer entries than its homes have slots.
func (t *table) insert(h Hash, ref Ref, header Header) {
	home := t.home(h)
	for at := home; ; at++ {
		b := &t.buckets[at]
		for empty := b.empty(); empty != 0; empty &= empty - 1 {
			i := bits.TrailingZeros(empty)
			if !b.claim(i) {
				continue
			}
			if at > home {
				t.buckets[home].addStray(at - home)
			}
			b.fill(i, h, ref, header)
			return
		}
	}
}

func (t *table) insertAlone(h Hash, ref Ref, header Header) {
	for buckets, at := t.buckets[t.home(h):], 0; ; at++ {
		if empty := buckets[at].empty(); empty != 0 {
			buckets[at].fillAlone(bits.TrailingZeros(empty), h, ref, header)
			if at > 0 {
				buckets[0].meta = withStray(buckets[0].meta, at)
			}
			return
		}
	}
}

func (t *table) remove(s Slot) {
	mem.Release64(&s.bucket.words[s.i], 0)
	if home := &t.buckets[t.home(s.hash)]; home != s.bucket {
		home.removeStray()
	}
}

// scan calls fn, which may remove its entry, for each hash in [from, to).
func (t *table) scan(from, to Cursor, fn func(Slot)) {
	if from >= to {
		return
	}
	lastHome := t.home(Hash(to - 1))
	for at, last := t.home(Hash(from)), lastHome; at <= last && at < len(t.buckets); at++ {
		b := &t.buckets[at]
		if at <= lastHome {
			last = max(last, at+b.reach())
		}
		for i := range slots {
			if word, h := b.entry(i); word != 0 && Cursor(h)-from < to-from {
				fn(Slot{bucket: b, word: word, hash: h, i: uint8(i)})
			}
		}
	}
}
