package expire

import (
	"math"
	"math/bits"
	"sync/atomic"

	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

const (
	never Deadline = math.MaxInt64

	minLeaves    = 256
	leafSpan     = 2048 // bytes of table for each leaf, at most: about 100 items
	bytesPerLeaf = 16
)

// A tree has for each range of hashes a time before which nothing in it expires. The
// root is node 1, and the second half is the leaves. Any number of goroutines may lower
// nodes, which a later deadline never does; one at a time raises them.
type tree struct {
	region *mem.Region
	nodes  []atomic.Int64 // never less the time, so that fresh memory says never
}

func leavesFor(tableSize int64) int {
	return max(minLeaves, 1<<bits.Len64(uint64(tableSize/leafSpan)))
}

func newTree(leaves int) (*tree, error) {
	region, err := mem.Alloc(int64(leaves)*bytesPerLeaf, false)
	if err != nil {
		return nil, err
	}
	return &tree{region, mem.View[atomic.Int64](region.Bytes())}, nil
}

func (t *tree) leaves() int  { return len(t.nodes) / 2 }
func (t *tree) bytes() int64 { return int64(t.leaves()) * bytesPerLeaf }
func (t *tree) shift() int   { return 32 - bits.TrailingZeros(uint(t.leaves())) }

func (t *tree) at(i int) Deadline { return never - Deadline(t.nodes[i].Load()) }

func (t *tree) leaf(h index.Hash) int { return t.leaves() + int(h>>t.shift()) }

func (t *tree) hashes(leaf int) (from, to index.Cursor) {
	from = index.Cursor(leaf-t.leaves()) << t.shift()
	return from, from + 1<<t.shift()
}

// lowerNode reports whether node i was later than d.
func (t *tree) lowerNode(i int, d Deadline) bool {
	for {
		old := t.nodes[i].Load()
		if old >= int64(never-d) {
			return false
		} else if t.nodes[i].CompareAndSwap(old, int64(never-d)) {
			return true
		}
	}
}

// lower makes node i and those above it no later than d.
func (t *tree) lower(i int, d Deadline) {
	for i > 0 && t.lowerNode(i, d) {
		i /= 2
	}
}

// descend returns a leaf that is due. Where both sides are, it takes them in turns, so
// that a mass expiry thins the tables evenly.
func (t *tree) descend(turns uint32, now int64) int {
	i := 1
	for ; i < t.leaves(); turns >>= 1 {
		i = 2*i + int(turns&1)
		if !t.at(i).Passed(now) {
			i ^= 1
		}
	}
	return i
}

func (t *tree) clear(i int) { t.nodes[i].Store(0) }

// settle gives a cleared leaf its bound, and works out the nodes above it anew. It looks
// at the children again after raising a node, for one that was lowered in between.
func (t *tree) settle(i int, bound Deadline) {
	for t.lowerNode(i, bound); i > 1; i /= 2 {
		t.nodes[i/2].Store(int64(never - min(t.at(i), t.at(i^1))))
		t.lowerNode(i/2, min(t.at(i), t.at(i^1)))
	}
}

// inherit takes over the bounds of a tree of another size.
func (t *tree) inherit(old *tree) {
	finer := max(bits.Len(uint(len(t.nodes)))-bits.Len(uint(len(old.nodes))), 0)
	for i := t.leaves(); i < len(t.nodes); i++ {
		t.lower(i, old.at(i>>finer))
	}
}
