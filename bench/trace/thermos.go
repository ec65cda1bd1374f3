package trace

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/child"
	"github.com/thermos-cache/thermos/bench/keys"
	"github.com/thermos-cache/thermos/bench/tracefile"
)

// An Interruption is what sets a replay apart from one by a single goroutine, from start to end.
type Interruption string

// The interruptions.
const (
	Restart Interruption = "restart" // Close, then Open, in the middle
	Kill    Interruption = "kill"    // the process is killed in the middle, and another opens the folder
	// Concurrent is Config.Goroutines at once, from start to end.
	Concurrent Interruption = "concurrent"

	uninterrupted Interruption = ""
)

// farOff is the TTL under a volatile policy, which evicts only entries that have one, in a trace without any.
const farOff = 24 * time.Hour

// A leg is the part of a replay between one Open and the end of that process or cache.
type leg struct {
	Trace      tracefile.Trace
	Dir        string
	Memory     int64
	Policy     thermos.Policy
	Goroutines int
}

var killedLeg = child.Task[leg, int]{Name: "trace", Do: func(l leg) (int, error) {
	_, hits, err := l.play(context.Background())
	return hits, err
}}

// ServeChild does not return in a process that Run started. Call it first thing in main.
func ServeChild() { killedLeg.Serve() }

func replayThermos(ctx context.Context, whole leg, how Interruption) (hits int, err error) {
	whole.Dir, err = os.MkdirTemp(whole.Dir, "thermos-trace-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(whole.Dir)) }()

	first, second := whole, whole
	n := len(whole.Trace.Requests)
	first.Trace, second.Trace = whole.Trace.Slice(0, n/2), whole.Trace.Slice(n/2, n)
	switch how {
	case uninterrupted, Concurrent:
		return whole.run(ctx)
	case Restart:
		hits, err = first.run(ctx)
	case Kill:
		hits, err = killedLeg.Run(ctx, first, nil)
	}
	if err != nil {
		return 0, err
	}
	more, err := second.run(ctx)
	return hits + more, err
}

func (l leg) run(ctx context.Context) (int, error) {
	cache, hits, err := l.play(ctx)
	if cache != nil {
		err = errors.Join(err, cache.Close())
	}
	return hits, err
}

// play leaves the cache open.
func (l leg) play(ctx context.Context) (*thermos.Cache, int, error) {
	cache, players, err := l.open()
	if err != nil {
		return nil, 0, err
	}
	hits, err := playTogether(ctx, &l.Trace, players)
	return cache, hits, err
}

// open returns a player for each goroutine. In a trace with TTLs, the cache's clock is the trace's.
func (l leg) open() (*thermos.Cache, []player, error) {
	opts, now := thermos.Options{MaxMemory: l.Memory, Policy: l.Policy}, new(atomic.Int64)
	if l.Trace.Expires {
		if len(l.Trace.Requests) > 0 {
			now.Store(int64(l.Trace.Actions[0].At))
		}
		opts.Now = func() time.Time { return epoch.Add(time.Duration(now.Load())) }
	} else if strings.HasPrefix(l.Policy.String(), "volatile") {
		opts.DefaultTTL = farOff
	}
	cache, err := thermos.Open(l.Dir, opts)
	if err != nil {
		return nil, nil, err
	}
	players := make([]player, l.Goroutines)
	for i := range players {
		players[i] = &thermosPlayer{leg: &l, cache: cache, now: now}
	}
	return cache, players, nil
}

// epoch is when every trace with TTLs begins.
var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// A thermosPlayer is for one goroutine.
type thermosPlayer struct {
	*leg
	cache      *thermos.Cache
	now        *atomic.Int64
	noise, got []byte
	opts       []thermos.SetOption
}

func (p *thermosPlayer) advance(now time.Duration) {
	for old := p.now.Load(); old < int64(now) && !p.now.CompareAndSwap(old, int64(now)); {
		old = p.now.Load()
	}
}

func (p *thermosPlayer) read(key tracefile.Key) (hit bool, err error) {
	switch p.got, err = p.cache.AppendGet(p.got[:0], keyText(key)); {
	case errors.Is(err, thermos.ErrNotFound):
		return false, nil
	case err == nil && p.Trace.Actions == nil && costOf(int32(len(p.got))) != cost(&p.Trace, key):
		return false, fmt.Errorf("key %d has a value of %d bytes, which it was never given", key, len(p.got))
	}
	return err == nil, err
}

func (p *thermosPlayer) write(key tracefile.Key, a tracefile.Action) (err error) {
	text := keyText(key)
	switch {
	case a.Op == tracefile.Expire && a.TTL > 0:
		_, err = p.cache.Expire(text, a.TTL)
	case a.Op == tracefile.Expire && p.Trace.Expires:
		_, err = p.cache.Persist(text)
	case a.Op == tracefile.Delete, a.Op.Stores() && int64(a.Size) > p.Memory:
		_, err = p.cache.Delete(text)
	case a.Op.Stores():
		err = p.set(text, a)
	}
	mayFill := p.Policy == thermos.NoEviction || p.Trace.Expires && strings.HasPrefix(p.Policy.String(), "volatile")
	if errors.Is(err, thermos.ErrTooLarge) || errors.Is(err, thermos.ErrFull) && mayFill {
		_, err = p.cache.Delete(text) // the old value is out of date, so its reads must miss
	}
	return err
}

func (p *thermosPlayer) set(key string, a tracefile.Action) error {
	if int(a.Size) > len(p.noise) {
		p.noise = keys.Noise(int(a.Size))
	}
	p.opts = p.opts[:0]
	if a.TTL > 0 {
		p.opts = append(p.opts, thermos.WithTTL(a.TTL))
	} else if a.TTL == tracefile.KeepTTL {
		p.opts = append(p.opts, thermos.KeepTTL())
	}
	switch a.Op {
	case tracefile.Add:
		p.opts = append(p.opts, thermos.IfAbsent())
	case tracefile.Replace:
		p.opts = append(p.opts, thermos.IfPresent())
	}
	err := p.cache.Set(key, p.noise[:a.Size], p.opts...)
	if errors.Is(err, thermos.ErrExists) || errors.Is(err, thermos.ErrNotFound) {
		return nil
	}
	return err
}
