package table

import (
	"context"
	"errors"

	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/load"
)

// Get returns a key's value from the heap, from the backend or from the source.
func (t *Table[K, V]) Get(ctx context.Context, key K) (V, error) {
	if d := t.decodedHit(ctx, key); d != nil {
		if t.isDue(d) {
			t.refresher.Refresh(ctx, []load.Want[K]{kept(t.wantOf(key))})
		}
		return d.value, nil
	}
	return t.get(ctx, key)
}

// decodedHit returns the key's decoded value if that is still right, and counts the hit.
func (t *Table[K, V]) decodedHit(ctx context.Context, key K) *decoded[K, V] {
	if t.decoded == nil {
		return nil
	}
	d := t.decoded.find(key, t.store)
	if d == nil || !t.store.Hit(ctx, &d.version, d.marks) {
		return nil
	}
	d.touch()
	t.figures.decodedHits.Inc()
	return d
}

func (t *Table[K, V]) isDue(d *decoded[K, V]) bool {
	return d.refreshAt != 0 && t.env.Now().UnixMilli() >= d.refreshAt
}

func (t *Table[K, V]) wantOf(key K) load.Want[K] {
	return load.Want[K]{Key: key, Name: t.storedKey(key)}
}

// kept returns a want for a load, which may outlast the call.
func kept[K comparable](w load.Want[K]) load.Want[K] {
	w.Key = ownKey(w.Key)
	return w
}

func (t *Table[K, V]) get(ctx context.Context, key K) (zero V, _ error) {
	one := [1]lookup[K, V]{{Want: t.wantOf(key)}}
	if err := t.lookUp(ctx, one[:]); err != nil {
		return zero, err
	}
	switch l := &one[0]; {
	case l.result == hit:
		if l.due {
			t.refresher.Refresh(ctx, []load.Want[K]{kept(l.Want)})
		}
		return l.value, nil
	case l.result == missRemembered || t.loader == nil:
		return zero, backend.ErrNotFound
	default:
		return t.loader.Get(ctx, kept(l.Want))
	}
}

// GetMany returns the values of those keys that exist, and with an error those that it has.
func (t *Table[K, V]) GetMany(ctx context.Context, keys []K) (map[K]V, error) {
	values, seen := make(map[K]V, len(keys)), map[K]bool{}
	remote := t.store.Env().Remote // then one round trip for all beats one for each, and lookUp still spares the decoding
	var lookups []lookup[K, V]
	var missed, due []load.Want[K]
	for _, key := range keys {
		if _, done := values[key]; done || seen[key] {
			continue
		}
		var d *decoded[K, V]
		if !remote {
			d = t.decodedHit(ctx, key)
		}
		if d == nil {
			seen[key] = true
			lookups = append(lookups, lookup[K, V]{Want: t.wantOf(key)})
			continue
		}
		values[key] = d.value
		if t.isDue(d) {
			due = append(due, kept(t.wantOf(key)))
		}
	}
	if err := t.lookUp(ctx, lookups); err != nil {
		return values, err
	}
	for i := range lookups {
		switch l := &lookups[i]; {
		case l.result == hit:
			values[l.Key] = l.value
			if l.due {
				due = append(due, kept(l.Want))
			}
		case l.result != missRemembered:
			missed = append(missed, kept(l.Want))
		}
	}
	if t.loader == nil {
		return values, nil
	}
	t.refresher.Refresh(ctx, due)
	return values, t.loader.GetMany(ctx, missed, values)
}

// mayLoadAfter reports whether the source may stand in for a backend that has failed a read, as a fleet's does without Redis.
func (t *Table[K, V]) mayLoadAfter(ctx context.Context, err error) bool {
	return t.loader != nil && ctx.Err() == nil && !errors.Is(err, backend.ErrClosed) && !errors.Is(err, backend.ErrLocked)
}
