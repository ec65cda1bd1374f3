package budget

import (
	"sync/atomic"

	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Ghosts is the memory of the adaptive policy's table. It is kept within a factor of two of
// what the policy wants, from the first eviction on; so a cache that never fills has none.
type Ghosts struct {
	policy *evict.Adaptive
	budget *Budget
	misfit atomic.Bool // the table is too large for a writer to replace

	mu     lock.Mutex[lock.Ghosts]
	region *mem.Region
}

// maxPromptGhosts is the bytes of the largest table that a writer copies.
const maxPromptGhosts = 256 << 10

// Fit gives the table the size for so many keys. A writer leaves a long copy to the background.
func (g *Ghosts) Fit(keys int, background bool) {
	if !g.mu.TryLock() {
		return
	}
	defer g.mu.Unlock()
	p, have, want := g.budget.Plan(), g.budget.ghostBytes.Load(), int64(evict.TableWords(keys))*wordSize
	g.misfit.Store(false)
	switch {
	case want < 2*have && have < 2*want || p.Shrinking || !p.Adaptive:
		g.budget.unclaim(ghostClaim)
	case have > maxPromptGhosts && want <= maxPromptGhosts:
		g.replace(nil) // few of its ghosts would find a place
		g.allocate(want)
	case have > maxPromptGhosts && !background:
		g.misfit.Store(true)
	case g.budget.obtain(ghostClaim, want):
		g.allocate(want)
	}
}

// Tighten makes the table as small as so many keys allow, and reports whether it was not.
func (g *Ghosts) Tighten(keys int) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	want := int64(evict.TableWords(keys)) * wordSize
	if want+want/8 >= g.budget.ghostBytes.Load() {
		return false
	}
	if !g.budget.affords(ghostClaim, want) {
		g.replace(nil)
	}
	g.allocate(want)
	return true
}

// Restore returns a zeroed table of so many words for a checkpoint to fill, or nil.
func (g *Ghosts) Restore(words int) []uint32 {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.replace(nil)
	if words > 0 && words%(mem.CacheLine/wordSize) == 0 {
		g.allocate(int64(words) * wordSize)
	}
	return g.policy.Table()
}

// Misfit reports whether Fit has left a long copy to the background.
func (g *Ghosts) Misfit() bool { return g.misfit.Load() }

// Drop gives the table up.
func (g *Ghosts) Drop() { g.Restore(0) }

// allocate leaves the policy the table that it has if there is no memory for another.
func (g *Ghosts) allocate(bytes int64) {
	if region, err := mem.Alloc(bytes, g.budget.Plan().huge() && bytes >= mem.HugePage); err == nil {
		g.replace(region)
	}
	g.budget.unclaim(ghostClaim)
}

func (g *Ghosts) replace(region *mem.Region) {
	var words []uint32
	if region != nil {
		words = mem.View[uint32](region.Bytes())
	}
	g.policy.SetTable(words)
	if old := g.region; old != nil {
		old.Discard(0, len(old.Bytes()))
		g.budget.store.Arena().Readers.Defer(old.Free)
	}
	g.region = region
	g.budget.ghostBytes.Store(int64(len(words)) * wordSize)
	g.budget.claim(ghostClaim, 0)
}
