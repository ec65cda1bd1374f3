package engine_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos/fleet"
	"github.com/thermos-cache/thermos/internal/redisproc"
)

func TestFleetCallReturnsWhenItsContextEndsThoughItsLocalReadHangs(t *testing.T) {
	t.Parallel()
	client := redis.NewClient(&redis.Options{Addr: redisproc.StartFor(t).Addr})
	t.Cleanup(func() { must(t, client.Close()) })
	load := func(context.Context) ([]byte, error) { return []byte("loaded"), nil }
	calls := map[string]func(context.Context, *fleet.Cache) error{
		"Get":       func(ctx context.Context, n *fleet.Cache) error { return errOnly(n.Get(ctx, "k")) },
		"GetMany":   func(ctx context.Context, n *fleet.Cache) error { return errOnly(n.GetMany(ctx, []string{"k"})) },
		"GetOrLoad": func(ctx context.Context, n *fleet.Cache) error { return errOnly(n.GetOrLoad(ctx, "k", load)) },
		"Set":       func(ctx context.Context, n *fleet.Cache) error { return n.Set(ctx, "k", []byte("new")) },
		"Delete":    func(ctx context.Context, n *fleet.Cache) error { return errOnly(n.Delete(ctx, "k")) },
	}
	for name, call := range calls {
		t.Run(name, func(t *testing.T) {
			d, g := new(coldDisk), newGate()
			c := openAt(t, scratchDir(t), d.under(Options{MaxMemory: 2 * mib, manual: true}))
			node, err := fleet.New(t.Context(), c.Cache, client, fleet.Options{
				Namespace: name, MaxStaleness: time.Hour, Timeout: time.Minute,
			})
			must(t, err)
			must(t, node.Set(t.Context(), "k", []byte("old")))
			eventually(t, func() bool { return node.Stats().Replayed == 1 })
			d.chill(c)
			d.holdAll(g)

			ctx, cancel := context.WithCancel(t.Context())
			result := make(chan error, 1)
			go func() { result <- call(ctx, node) }()
			<-g.reached
			cancel()
			watchdog := time.AfterFunc(hangAfter, g.open)
			err = <-result
			if inTime := watchdog.Stop(); !inTime || !errors.Is(err, context.Canceled) {
				t.Errorf("returned in time: %v, with %v", inTime, err)
			}
			g.open()

			want := map[string]string{"Get": "old", "GetMany": "old", "GetOrLoad": "old", "Set": "new"}[name]
			eventually(t, func() bool {
				got, _ := node.Get(t.Context(), "k")
				return string(got) == want
			})
			must(t, node.Close())
		})
	}
}

// A cutOff is a hook that ends a context instead of sending its commands.
type cutOff struct {
	armed  atomic.Bool
	cancel context.CancelFunc
}

func (h *cutOff) DialHook(next redis.DialHook) redis.DialHook { return next }

func (h *cutOff) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (h *cutOff) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if !h.armed.Load() || !strings.Contains(cmd.String(), "newer") {
			return next(ctx, cmd)
		}
		h.cancel()
		return context.Canceled
	}
}

func TestFleetWriteWhoseContextEndsInRedisStillDropsAColdCopy(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	hook, d := &cutOff{cancel: cancel}, new(coldDisk)
	client := redis.NewClient(&redis.Options{Addr: redisproc.StartFor(t).Addr})
	t.Cleanup(func() { must(t, client.Close()) })
	client.AddHook(hook)
	c := openAt(t, scratchDir(t), d.under(Options{MaxMemory: 2 * mib, manual: true}))
	node, err := fleet.New(t.Context(), c.Cache, client, fleet.Options{MaxStaleness: time.Hour, Timeout: time.Minute})
	must(t, err)
	must(t, node.Set(t.Context(), "k", []byte("old")))
	eventually(t, func() bool { return node.Stats().Replayed == 1 })
	d.chill(c)
	hook.armed.Store(true)
	before := c.Len()
	if err := node.Set(ctx, "k", []byte("newer")); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	eventually(t, func() bool { return c.Len() == before-1 })
	must(t, node.Close())
}

func eventually(t *testing.T, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(time.Millisecond) {
		if time.Since(began) > hangAfter {
			t.Fatal("it never came true")
		}
	}
}
