package engine

import (
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/snapshot"
)

// A Recovery says what Open found.
type Recovery struct {
	snapshot.Result
	Clean     bool
	noOrphans bool // the last owner has made sure of that
}

// Recovery returns it. The caller does not change its faults.
func (c *Engine) Recovery() Recovery { return c.recovery }

// recover builds the cache from its files, with the settings that it was left with.
func (c *Engine) recover(source *snapshot.Source, rc *recovery.Recovery) (settled recovery.Settled, err error) {
	settings, err := c.foundSettings(&rc.Found)
	if err != nil {
		return settled, err
	}
	c.storeSettings(settings)
	c.ranker.SetFamily(settings.Policy.Family())
	c.clock.Advance()
	c.apply(budget.NewPlan(settings, settings.MaxMemory, false))
	policy := &restorer{Engine: c}
	settled, err = c.rebuild(source, rc, policy)
	source.Close() // or Windows would not let a new checkpoint replace it
	if err != nil {
		return settled, err
	}
	policy.finished.Store(true)
	c.clock.Advance()
	if err := c.convertFields(settings.Policy.Family()); err != nil {
		return settled, err
	}
	if settled.Overtaken {
		c.store.Overtake()
	}
	// After a power cut, what is missing is what the bookmark does not cover.
	syncer := c.arena.Syncer
	if cut := !rc.Intact && !rc.Clean; cut || len(c.recovery.Faults) == 0 && c.recovery.Dropped == 0 {
		syncer.SetBookmark(rc.Bookmark)
	}
	if c.config.ReadOnly {
		return settled, nil
	}
	c.checkpointer.found(&c.recovery.Result, policy.replayed)
	if settled.MustSync || settled.ShouldSync || syncer.Bookmark() != rc.Bookmark {
		err := syncer.Sync()
		if err != nil && settled.MustSync {
			return settled, err
		}
		if err != nil {
			c.log.Error("thermos: sync failed", "error", err)
		}
	}
	return settled, c.finishRecovery()
}

func (c *Engine) rebuild(source *snapshot.Source, rc *recovery.Recovery, policy *restorer) (settled recovery.Settled, err error) {
	var damage []segment.Fault
	s, r := c.store.Recover(), &c.recovery
	s.OnDamage = func(f segment.Fault) { damage = append(damage, f) }
	r.Result, err = snapshot.Recover(s, rc, source, policy)
	if err != nil {
		return settled, err
	}
	r.Clean, r.noOrphans = rc.New || rc.Clean, rc.Clean && !rc.Owned && rc.Settings[noOrphans] == 1
	r.Dropped, r.Faults = r.Dropped+len(damage), append(r.Faults, damage...)
	settled, err = c.arena.Settle(rc)
	if err != nil {
		return settled, err
	}
	s.End()
	c.setHooks(nil)
	return settled, nil
}

// foundSettings returns the stored settings. If they are lost, nothing should be
// evicted just for that.
func (c *Engine) foundSettings(found *recovery.Found) (budget.Settings, error) {
	if found.Settings != nil {
		s := budget.LoadSettings(found.Settings)
		if err := s.Validate(); err == nil || s.MaxMemory > budget.MaxMappable {
			return s, err
		}
	}
	s := c.config.Override(budget.DefaultSettings())
	if bytes := c.arena.Pool.Usage().Bytes; !found.New {
		s.MaxMemory = max(s.MaxMemory, bytes+bytes/2)
	}
	return s, nil
}

// finishRecovery writes down what recovery concluded, and brings the cache within its limit.
func (c *Engine) finishRecovery() error {
	r := &c.recovery
	for _, f := range r.Faults {
		c.log.Warn("thermos: damage found at open", "fault", f.String())
	}
	if err := c.drive(c.room.Tighten); err != nil {
		return err
	}
	for _, t := range r.Tombstones {
		if err := c.AppendTombstone(t); err != nil {
			return err
		}
	}
	if r.FromCheckpoint && !r.noOrphans && c.room.SuspectOrphans() && !r.Clean {
		if err := c.drive(c.room.FindOrphans); err != nil {
			return err
		}
	}
	if c.budget.UsedMemory() > c.budget.Plan().Limit {
		if err := c.shrink(c.Settings()); err != nil {
			return err
		}
	}
	_ = c.arena.Dir.Remove(recovery.CheckpointName + disk.TempSuffix) // or the next checkpoint does
	_ = c.arena.Pool.DeleteReleased()                                 // or the background does
	c.checkpointer.dropOutsized()
	if len(r.Faults) > 0 {
		// The holes stay in the logs, but the next Open need not look at them.
		c.checkpointer.saveOrLog(anew)
	}
	return nil
}

// A restorer is the policy's side of recovery.
type restorer struct {
	*Engine
	finished       atomic.Bool // Open has returned, and a damaged block is being made up for
	replayed, aged int64       // bytes
}

func (r *restorer) Restore(state []byte, tableWords int) []uint32 {
	p := r.budget.Plan()
	r.policy.Forget()
	r.ranker.SetFamily(p.Policy.Family())
	evict.Restore(&r.ranker, &r.policy, state)
	if r.config.ReadOnly || !p.Adaptive {
		tableWords = 0
	}
	return r.budget.Ghosts.Restore(tableWords)
}

func (r *restorer) Table() []uint32 { return r.policy.Table() }

func (r *restorer) Recovered(class segment.Class, cost int) uint32 {
	if !r.finished.Load() {
		r.replayed += int64(cost)
		reclaim.Age(&r.aged, r.replayed, r.budget.Plan(), &r.ranker)
	}
	return r.ranker.Fresh(evict.RecoveredState(evict.Queue(class)))
}

func (r *restorer) Rewritten(field uint32) uint32 { return r.ranker.Written(field) }

func (r *restorer) Damaged(f segment.Fault) {
	r.arena.Report(f)
	r.checkpointer.damaged.Store(true)
}
