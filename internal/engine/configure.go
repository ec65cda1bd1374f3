package engine

import (
	"errors"
	"sync"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/store"
)

// Settings returns the settings in force.
func (c *Engine) Settings() budget.Settings { return c.budget.Plan().Settings }

// Configure changes the settings, and stores them. change gets the present ones,
// and is called again if another Configure comes in between.
func (c *Engine) Configure(change func(budget.Settings) (budget.Settings, error)) error {
	for {
		if err := c.Writable(); err != nil {
			return err
		}
		present := c.Settings()
		next, err := change(present)
		if err != nil {
			return err
		}
		if err := next.Validate(); err != nil {
			return err
		}
		c.admin.Lock()
		if c.Settings() == present {
			defer c.admin.Unlock()
			return c.configure(next)
		}
		c.admin.Unlock()
	}
}

// configure needs admin. A kill at any point leaves the old settings or the new.
func (c *Engine) configure(next budget.Settings) error {
	c.wakeUp()
	if err := c.Writable(); err != nil {
		return err
	}
	old := c.Settings()
	shrinking := next.MaxMemory < old.MaxMemory
	if shrinking {
		if err := c.canShrink(next); err != nil {
			return err
		}
	}
	if err := c.convertFields(next.Policy.Family()); err != nil {
		return err
	}
	c.apply(budget.NewPlan(next, old.MaxMemory, false))
	var err error
	if shrinking {
		err = c.shrink(next)
		if err != nil {
			next, err = old, errors.Join(err, c.convertFields(old.Policy.Family()))
		}
	}
	c.apply(budget.NewPlan(next, min(next.MaxMemory, old.MaxMemory), false))
	before := c.stored
	c.storeSettings(next)
	if syncErr := c.arena.Syncer.Sync(); syncErr != nil {
		c.unsynced = max(c.unsynced, before.Protection())
		return errors.Join(err, syncErr)
	}
	c.unsynced = logs.ProtectNone
	if err != nil {
		return err
	}
	c.apply(budget.NewPlan(next, next.MaxMemory, false))
	_ = c.arena.Pool.DeleteReleased() // or the background does
	if shrinking {
		c.checkpointer.saveOrLog(anew)
	}
	c.arena.Readers.Collect()
	c.background.lazyfree.Wake() // since the time between ticks may have changed
	return nil
}

func (c *Engine) canShrink(next budget.Settings) error {
	// Until they are dropped, the chunks of deleted values count as entries that may not be evicted.
	if !next.Policy.AllKeys() && c.room.HasOrphans() {
		if err := c.drive(c.room.FindOrphans); err != nil {
			return err
		}
	}
	return c.room.CanShrink(next)
}

func (c *Engine) storeSettings(s budget.Settings) {
	c.stored = s
	c.arena.Syncer.SetSettings(s.Stored())
}

// apply puts a plan in force, at one instant for all writers.
func (c *Engine) apply(p *budget.Plan) {
	x := c.store.LockAll()
	defer x.Unlock()
	// Until the new policy is stored, a crash brings the old one back.
	c.arena.Logs.Protect(max(p.Protection(), c.stored.Protection(), c.unsynced))
	c.ranker.TuneLFU(p.LFULogFactor, p.LFUDecayTime)
	c.setPlan(p)
	if !p.Adaptive {
		c.budget.Ghosts.Drop()
	}
}

func (c *Engine) setPlan(p *budget.Plan) {
	for w := range c.Workers {
		w.Replan()
	}
	c.scaler.SetLimit(p.Target)
	c.budget.SetPlan(p)
}

// shrink brings the cache down to next.MaxMemory, in steps between which other calls go on.
func (c *Engine) shrink(next budget.Settings) error {
	limit := c.budget.Plan().Limit
	c.apply(budget.NewPlan(next, limit, true))
	shrink := c.room.NewShrink()
	for {
		if err := c.drive(shrink.Step); err != nil {
			c.apply(budget.NewPlan(next, limit, false))
			return err
		}
		// A writer may have grown the arena since.
		if c.lowerLimit(next) {
			return nil
		}
	}
}

func (c *Engine) lowerLimit(next budget.Settings) bool {
	x := c.store.LockAll()
	defer x.Unlock()
	fits := c.budget.UsedMemory() <= next.MaxMemory
	if fits {
		c.setPlan(budget.NewPlan(next, next.MaxMemory, false))
	}
	return fits
}

// convertFields rewrites every lru field for another family. Other calls go on meanwhile.
func (c *Engine) convertFields(to evict.Family) error {
	if c.ranker.Family() == to {
		return nil
	}
	if err := c.store.PrepareAll(); err != nil {
		return err
	}
	c.beginConversion(to)
	return c.store.PrepareAll()
}

func (c *Engine) beginConversion(to evict.Family) {
	v := new(converter)
	v.ready.Add(1)
	defer v.ready.Done()
	x := c.store.LockAll()
	defer x.Unlock()
	x.SetPreparer(v, false)
	c.arena.Readers.Wait() // they may still touch a field in its old meaning
	v.conversion = c.ranker.Convert(c.ranker.Family(), to)
}

// A converter converts a range's lru fields when it is first wanted.
type converter struct {
	ready      sync.WaitGroup
	conversion *evict.Conversion // nil if the fields stay as they are
}

func (v *converter) Fetch(n int) (func(store.Unready), error) {
	v.ready.Wait()
	return func(u store.Unready) {
		if from := index.Cursor(n) * store.RangeWidth; v.conversion != nil {
			u.Index().Scan(from, from+store.RangeWidth, func(slot index.Slot) {
				slot.SetHeader(slot.Header().WithLRU(v.conversion.Apply(slot.Header().LRU())))
			})
		}
	}, nil
}

func (*converter) Done() {}
