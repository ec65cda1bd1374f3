package trace

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/thermos-cache/thermos/bench/keys"
	"github.com/thermos-cache/thermos/bench/tracefile"
)

// A player is a cache that a trace is replayed through.
type player interface {
	// advance moves its clock, in a trace with TTLs.
	advance(now time.Duration)
	read(key tracefile.Key) (hit bool, err error)
	// write does a Set, Add, Replace, Expire or Delete.
	write(key tracefile.Key, a tracefile.Action) error
}

func keyText(key tracefile.Key) string {
	var b [keys.Size]byte
	keys.ID(key).Put(b[:])
	return string(b[:])
}

// request does the i-th of a trace.
func request(t *tracefile.Trace, i int, p player) (hit bool, err error) {
	key, a := t.Requests[i], t.Action(i)
	if t.Sizes == nil {
		a.Size = defaultValueSize
	}
	if t.Expires {
		p.advance(a.At)
	}
	if a.Op.IsRead() {
		hit, err = p.read(key)
		if hit || err != nil || a.Op == tracefile.Lookup {
			return hit, err
		}
		a.Op = tracefile.Set
	}
	return false, p.write(key, a)
}

// play counts the hits.
func play(ctx context.Context, t *tracefile.Trace, p player) (int, error) {
	return playTogether(ctx, t, []player{p})
}

// maxLead is the requests by which a goroutine may be ahead of the slowest.
const maxLead = 64

// playTogether gives each player a goroutine and a share of the keys, so that the requests
// for one key keep their order. They keep in step, so that the others nearly do.
func playTogether(ctx context.Context, t *tracefile.Trace, players []player) (int, error) {
	var hits atomic.Int64
	var running sync.WaitGroup
	reached, errs := make([]atomic.Int64, len(players)), make([]error, len(players))
	for n, p := range players {
		running.Go(func() {
			defer reached[n].Store(int64(len(t.Requests)))
			for i := 0; i < len(t.Requests) && errs[n] == nil; i++ {
				if i%(maxLead/2) == 0 {
					reached[n].Store(int64(i))
					for other := range reached {
						for reached[other].Load() < int64(i-maxLead/2) {
							runtime.Gosched()
						}
					}
					errs[n] = ctx.Err()
					if errs[n] != nil {
						return
					}
				}
				if int(t.Requests[i])%len(players) != n {
					continue
				}
				var hit bool
				hit, errs[n] = request(t, i, p)
				if hit {
					hits.Add(1)
				}
			}
		})
	}
	running.Wait()
	return int(hits.Load()), errors.Join(errs...)
}
