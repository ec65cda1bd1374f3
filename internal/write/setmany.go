package write

import (
	"context"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/reclaim"
)

// An Item is one write of SetMany.
type Item struct {
	Key   string
	Value []byte
	Type  entry.Type
	Terms Terms
}

// groupSize is the number of keys whose loads overlap.
const groupSize = 32

// A putMany is the writes of a group of small entries, under one hold of a writer.
type putMany struct {
	puts    [groupSize]put
	n, done int
	asked   bool // for their old records
}

// SetMany stores n items in order, and returns how many it has dealt with. It passes over
// those whose condition of presence fails.
func (d *Driver) SetMany(ctx context.Context, n int, item func(i int) Item) (done int, err error) {
	var group putMany
	for err = d.Writable(); err == nil && done < n; {
		var large Item
		group.n, group.done, group.asked = 0, 0, false
		for group.n < min(groupSize, n-done) {
			it, p := item(done+group.n), &group.puts[group.n]
			if !d.inline(it.Key, it.Value) {
				large = it
				break
			}
			*p = put{}
			p.init(d, it.Key, entry.TagOf(it.Type, entry.EncodingRaw), it.Terms)
			p.draft.Value = it.Value
			group.n++
		}
		if group.n > 0 {
			err = d.run(ctx, d.own(), group.attempt)
		} else {
			err = unlessRuledOut(d.Set(ctx, large.Key, large.Value, large.Type, large.Terms))
			if err == nil {
				group.done = 1
			}
		}
		done += group.done
	}
	return done, err
}

func unlessRuledOut(err error) error {
	if err == errs.ErrExists || err == errs.ErrNotFound { //nolint:errorlint // they are never wrapped
		return nil
	}
	return err
}

// attempt asks for all the old records before it waits for any.
func (g *putMany) attempt(w *reclaim.Worker) (need.Need, error) {
	d := g.puts[0].driver
	if !g.asked {
		g.asked = true
		var spans need.Bytes
		for i := range g.puts[:g.n] {
			if slot := d.store.First(g.puts[i].key.Hash); slot.Found() && !d.store.PrefetchKey(slot) {
				d.store.Confirm(slot)
				spans = d.store.Want(spans, slot)
			}
		}
		for i := range g.puts[:g.n] {
			g.puts[i].draft.Sum = d.store.Arena().Sum(&g.puts[i].draft)
		}
		if len(spans) > 0 {
			return spans, nil
		}
	}
	for g.done < g.n {
		if p := &g.puts[g.done]; !p.plain(w) || !p.attemptPlain(w) {
			if n, err := p.attempt(w); n != nil || unlessRuledOut(err) != nil {
				return n, err
			}
		}
		g.done++
		w.Effort = reclaim.Effort{}
		if g.done < g.n && w.Owes() {
			if n := d.room.Pace(w); n != nil {
				return n, nil
			}
		}
	}
	return nil, nil
}
