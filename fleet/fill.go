package fleet

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet/internal/remote"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/load"
)

// While another node has a key's lease, this one asks again after a time that doubles between these.
const (
	firstPoll = time.Millisecond
	lastPoll  = 50 * time.Millisecond
)

// A claim is this node's attempt to be the one that loads a key.
type claim struct {
	*load.Call
	follower *follower
	state    claimState
	lease    *remote.Lease // nil for a load without Redis, which stores nothing
	old      backend.Item  // what a refresh replaces
}

type claimState uint8

const (
	waiting claimState = iota // for another node
	granted
	settled
)

// Fill implements load.Place. It never waits for another node while it holds a lease.
func (s storage) Fill(ctx context.Context, j *load.Job, calls []*load.Call) {
	pending := make([]*claim, len(calls))
	for i, c := range calls {
		pending[i] = &claim{Call: c, follower: s.followerOf(c.Key)}
	}
	began := s.now()
	for wait := firstPoll; ctx.Err() == nil; wait = min(2*wait, lastPoll) {
		_ = load.Each(len(pending), func(i int) error {
			pending[i].state = s.stake(ctx, j, pending[i])
			return nil
		})
		s.loadGranted(ctx, j, slices.DeleteFunc(slices.Clone(pending), func(c *claim) bool { return c.state != granted }))
		pending = slices.DeleteFunc(pending, func(c *claim) bool { return c.state != waiting })
		if len(pending) == 0 {
			return
		}
		if s.now()-began > s.opts.LoadTimeout+s.opts.LeaseTime {
			break
		}
		pause(ctx, wait/2+rand.N(wait))
	}
	for _, c := range pending {
		c.Result.Err = fmt.Errorf("fleet: waiting for other nodes to load key %.80q: %w", c.Key, context.DeadlineExceeded)
	}
}

// stake asks Redis for a key's value or its lease.
func (s storage) stake(ctx context.Context, j *load.Job, c *claim) claimState {
	if j.Ahead > 0 {
		return s.stakeRefresh(ctx, j, c)
	}
	got, r, err := s.readOrLease(ctx, c.follower, c.Key)
	if err != nil {
		r, _ = s.fetch(ctx, c.follower, c.Key) // Redis may refuse only writes, which a lease is
	}
	it := s.itemOf(c.follower, r)
	switch {
	case !j.Needs(c.Want, &it):
		c.Cached(it)
		return settled
	case err != nil || got.Lease != nil:
		c.lease = got.Lease
		return granted
	case it.Found:
		// Of many nodes that discard the value, the later ones spare the first one's lease, and what it loads.
		if _, err := s.replace(ctx, c.Key, &it, backend.Write{Action: backend.Remove}); err != nil {
			return granted
		}
		return waiting
	}
	c.Result.Err = j.Blocked(c.Call, got.Awaited)
	if c.Result.Err != nil {
		return settled
	}
	return waiting
}

func (s storage) readOrLease(ctx context.Context, f *follower, key string) (got remote.Claim, r record, err error) {
	if err := checkKey(key); err != nil {
		return got, nil, err
	}
	t := s.copies.take(f, key)
	defer t.release()
	err = s.ask(ctx, f, func(ctx context.Context) (err error) {
		got, err = f.partition.ReadOrLease(ctx, key)
		return err
	})
	if got.Found || got.Lease != nil {
		r = s.found(ctx, &t, got.Entry)
	}
	return got, r, err
}

// stakeRefresh leases another name, since the key has a value.
func (s storage) stakeRefresh(ctx context.Context, j *load.Job, c *claim) claimState {
	var got remote.Claim
	var old [1]backend.Item
	err := s.ask(ctx, c.follower, func(ctx context.Context) (err error) {
		got, err = c.follower.partition.ReadOrLease(ctx, "\x00refresh:"+c.Key)
		return err
	})
	if err == nil && got.Lease == nil {
		return waiting
	}
	if err == nil {
		err = s.readFresh(ctx, []string{c.Key}, old[:])
	}
	c.lease, c.old = got.Lease, old[0]
	if err == nil && j.Needs(c.Want, &c.old) {
		return granted
	}
	c.Cached(c.old)
	c.Result.Err = err
	release(ctx, []*claim{c})
	return settled
}

// loadGranted asks the source for the keys that this node has the leases of, and stores the results.
func (s storage) loadGranted(ctx context.Context, j *load.Job, claims []*claim) {
	if len(claims) == 0 {
		return
	}
	calls := make([]*load.Call, len(claims))
	for i, c := range claims {
		calls[i] = c.Call
	}
	defer release(ctx, claims)
	if !s.askSource(ctx, j, claims, calls) {
		return
	}
	_ = load.Each(len(claims), func(i int) error {
		if err := s.keep(ctx, j, claims[i]); err != nil && ctx.Err() == nil && !errors.Is(err, thermos.ErrClosed) {
			claims[i].NotStored(err)
		}
		return nil
	})
}

func (s storage) askSource(ctx context.Context, j *load.Job, claims []*claim, calls []*load.Call) bool {
	s.counters.loads.Add(1)
	var keeper sync.WaitGroup
	loaded := make(chan struct{})
	keeper.Go(func() { s.keepLeases(ctx, j, claims, loaded) })
	defer keeper.Wait()
	defer close(loaded)
	return j.Ask(calls)
}

// keepLeases renews the leases until loaded is closed, and sooner if the loader begins or
// stops to wait for other keys. It frees them if the job is abandoned, even in a loader that ignores its context.
func (s storage) keepLeases(ctx context.Context, j *load.Job, claims []*claim, loaded <-chan struct{}) {
	period := max(s.opts.LeaseTime/3, time.Millisecond) // there are two more tries before a lease expires
	tick := time.NewTicker(min(period/2, 2*lastPoll))
	defer tick.Stop()
	var listed []string
	for renewed := s.now(); ; {
		select {
		case <-loaded:
			return
		case <-ctx.Done():
			release(ctx, claims)
			return
		case <-tick.C:
		}
		awaited := j.Awaited()
		if s.now()-renewed < period && slices.Equal(awaited, listed) {
			continue
		}
		renewed, listed = s.now(), awaited
		limited, cancel := context.WithTimeout(ctx, period)
		_ = load.Each(len(claims), func(i int) error {
			if claims[i].lease == nil {
				return nil
			}
			return s.failed(ctx, claims[i].lease.Renew(limited, s.opts.LeaseTime, awaited))
		})
		cancel()
	}
}

// keep stores a load's result, unless its key has been written since the load began.
func (s storage) keep(ctx context.Context, j *load.Job, c *claim) error {
	w := c.Result.Write
	if c.lease == nil || w.Action == backend.Keep {
		return nil
	}
	if w.Action == backend.Put && w.Missing && !s.admitsMiss(c.Key, &w) {
		w.Action = backend.Remove
	}
	if j.Ahead > 0 {
		_, err := s.replace(ctx, c.Key, &c.old, w)
		return err
	}
	ttl, over := s.lifetime(thermos.SetTerms(w.Terms))
	if w.Action != backend.Put || over || w.Terms.IfPresent {
		return nil
	}
	if err := checkValue(w.Value); err != nil {
		return err
	}
	t := s.copies.take(c.follower, c.Key)
	defer t.release()
	stamp, err := c.lease.Fill(ctx, kindOf(&w.Item), w.Value, ttl)
	if err != nil {
		return s.failed(ctx, err)
	}
	c.lease = nil
	s.copies.store(ctx, &t, newRecord(w.Value, thermos.Type(kindOf(&w.Item)), stamp), stamp.AsOf)
	return nil
}

// release frees the leases that are left. Nobody waits for this: if it fails, they expire.
func release(ctx context.Context, claims []*claim) {
	var leases []*remote.Lease
	for _, c := range claims {
		if c.lease != nil {
			leases = append(leases, c.lease)
			c.lease = nil
		}
	}
	if len(leases) > 0 {
		go load.Each(len(leases), func(i int) error { return leases[i].Release(context.WithoutCancel(ctx)) }) //nolint:errcheck // see above
	}
}
