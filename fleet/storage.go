package fleet

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet/internal/remote"
	"github.com/thermos-cache/thermos/internal/backend"
)

// Storage implements [thermos.Backend], so that a thermos.Table can live in the fleet. Each node then sees
// the others' writes and invalidations within [Options.MaxStaleness], in its decoded values too.
func (c *Cache) Storage() backend.Store { return storage{c, c.local.Storage()} }

// A storage is a node as a backend.Store.
type storage struct {
	*Cache
	localStore backend.Store
}

// missingKind is the type of a table's remembered miss, in Redis and in a record.
const missingKind = 0xff

func kindOf(it *backend.Item) byte {
	if it.Missing {
		return missingKind
	}
	return byte(it.Type)
}

// itemOf returns the zero Item for a nil record.
func (c *Cache) itemOf(f *follower, r record) (it backend.Item) {
	if r == nil {
		return it
	}
	it = backend.Item{Found: true, Value: r.bytes(), Missing: r.kind() == missingKind}
	if !it.Missing {
		it.Type = backend.Type(r.kind())
	}
	if deadline := r.deadline(); deadline != 0 {
		const century = 100 * 365 * 24 * 3600 * 1000
		it.Left = time.Duration(min(max(deadline-f.redisTime(c.now()), 1), century)) * time.Millisecond
	}
	return it
}

func (s storage) Env() backend.Env { return s.loads.Env() }

func (s storage) Hit(ctx context.Context, entry *backend.Version, marks []backend.Version) bool {
	now := s.now()
	for i := range marks {
		if !s.mayServe(&marks[i], now) {
			return false
		}
	}
	return s.mayServe(entry, now) && s.localStore.Hit(ctx, entry, marks)
}

func (s storage) mayServe(v *backend.Version, now time.Duration) bool {
	f := s.followers[v.Partition]
	return f.fresh(now) && f.unexpired(remote.Instant(v.Deadline), now)
}

func (s storage) Prefetch(hash uint32) { s.localStore.Prefetch(hash) }

func (s storage) Read(ctx context.Context, q backend.Query, items []backend.Item) error {
	if q.Mode != backend.Cached {
		return s.readFresh(ctx, q.Keys, items)
	}
	var missing []string
	now := s.now()
	for i, key := range q.Keys {
		one := backend.Query{Keys: q.Keys[i : i+1], Counted: q.Counted - i, Versions: q.Versions}
		if !s.readCopy(ctx, one, items[i:i+1], now) {
			items[i] = backend.Item{}
			missing = append(missing, key)
		}
	}
	if missing == nil {
		return nil
	}
	records := make(map[string]record, len(missing))
	if err := s.fetchMany(ctx, missing, records); err != nil {
		return err
	}
	for i, key := range q.Keys {
		if !items[i].Found {
			items[i] = s.itemOf(s.followerOf(key), records[key])
		}
	}
	return nil
}

// readCopy is [Cache.hit] for the query's one key, with the version of the local record.
func (s storage) readCopy(ctx context.Context, q backend.Query, items []backend.Item, now time.Duration) bool {
	f, it := s.followerOf(q.Keys[0]), &items[0]
	if !f.fresh(now) || s.localStore.Read(ctx, q, items) != nil || !it.Found {
		return false
	}
	r, version := record(it.Value), it.Version
	if !f.serves(r, now) {
		if q.Counted > 0 {
			s.counters.otherHits.Add(1)
		}
		return false
	}
	*it = s.itemOf(f, r)
	it.Value = r[:len(it.Value)] // with all of its memory, for the next read
	if version != (backend.Version{}) {
		version.Partition, version.Deadline = uint32(f.index), int64(r.deadline())
		it.Version = version
	}
	return true
}

// readFresh asks Redis, and neither counts nor copies what it finds.
func (s storage) readFresh(ctx context.Context, keys []string, items []backend.Item) error {
	for _, key := range keys {
		if err := s.admit(key); err != nil {
			return err
		}
	}
	f, entries := s.followerOf(keys[0]), make([]remote.Entry, 1)
	err := s.ask(ctx, f, func(ctx context.Context) (err error) {
		if len(keys) == 1 {
			entries[0], err = f.partition.Read(ctx, keys[0])
		} else {
			entries, err = s.remote.ReadMany(ctx, keys)
		}
		return err
	})
	if err != nil {
		return err
	}
	for i, key := range keys {
		items[i] = s.itemOf(s.followerOf(key), recordOf(entries[i]))
	}
	return nil
}

func (s storage) Set(ctx context.Context, key string, value []byte, terms backend.Terms) error {
	_, err := s.writeIf(ctx, key, backend.PutBytes(value, terms), "")
	return err
}

// writeIf makes a write whose action is not Keep, and returns [remote.Written.HadValue].
func (s storage) writeIf(ctx context.Context, key string, w backend.Write, condition remote.Condition) (hadValue bool, err error) {
	write := remote.Write{Key: key, Delete: true, Condition: condition}
	if w.Action == backend.Put {
		if err := checkValue(w.Value); err != nil {
			return false, err
		}
		write.Type, write.Value, write.KeepTTL = kindOf(&w.Item), w.Value, w.Terms.KeepTTL
		write.TTL, write.Delete = s.lifetime(thermos.SetTerms(w.Terms))
	}
	return s.write(ctx, write)
}

// replace makes a write if the key still holds old, and reports whether it did.
func (s storage) replace(ctx context.Context, key string, old *backend.Item, w backend.Write) (bool, error) {
	if old.Found {
		return s.writeIf(ctx, key, w, remote.IfHolds(kindOf(old), old.Value))
	}
	hadValue, err := s.writeIf(ctx, key, w, remote.IfAbsent)
	return !hadValue, err
}

func (s storage) Update(ctx context.Context, key string, decide func(backend.Item) (backend.Write, error)) error {
	for wait := firstPoll / 8; ; wait = min(2*wait, lastPoll) {
		var old [1]backend.Item
		if err := s.readFresh(ctx, []string{key}, old[:]); err != nil {
			return err
		}
		own := old[0]
		own.Value = append([]byte{}, own.Value...)
		w, err := decide(own)
		if err != nil || w.Action == backend.Keep {
			return err
		}
		if done, err := s.replace(ctx, key, &old[0], w); done || err != nil {
			return err
		}
		pause(ctx, rand.N(wait)) // to fall out of step with the other writer
	}
}

// Keys takes a lease, and keeps it for nine times as long as it has taken. So however
// many nodes want a table swept, Redis is scanned for it a tenth of the time at most.
func (s storage) Keys(ctx context.Context, prefix string, fn func(key string) error) error {
	const restFactor, longestRest = 9, 10 * time.Minute
	name, began := "\x00scan:"+prefix, time.Now()
	claim, err := s.followerOf(name).partition.ReadOrLease(ctx, name)
	if err != nil {
		return s.failed(ctx, err)
	}
	if claim.Lease == nil {
		return backend.ErrBusy
	}
	renewed := began
	step := func(names []string) error {
		if time.Since(renewed) > s.opts.LeaseTime/3 {
			renewed = time.Now()
			_ = claim.Lease.Renew(ctx, s.opts.LeaseTime, nil) // at worst, another node scans too
		}
		for _, key := range names {
			if err := fn(key); err != nil {
				return err
			}
		}
		return nil
	}
	for _, p := range s.remote.Partitions {
		if err := p.Scan(ctx, prefix, step); err != nil {
			return errors.Join(err, claim.Lease.Release(ctx))
		}
	}
	return claim.Lease.Renew(ctx, min(restFactor*time.Since(began), longestRest), nil)
}
