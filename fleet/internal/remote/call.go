package remote

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

// errReply is an answer that none of the scripts gives.
var errReply = errors.New("unexpected reply")

// await runs a call, and gives up when ctx ends or the timeout passes. By default
// go-redis heeds neither while it waits for a reply, so the call may go on behind.
func await[T any](ctx context.Context, on *workers, timeout time.Duration, call func(context.Context) (T, error)) (T, error) {
	var none, result T
	if err := ctx.Err(); err != nil {
		return none, err
	}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	done := make(chan error, 1)
	on.start(func() {
		var err error
		result, err = call(limited)
		done <- err
	})
	select {
	case err := <-done:
		if err == nil || limited.Err() == nil {
			return result, err
		}
	case <-limited.Done():
	}
	if err := ctx.Err(); err != nil {
		return none, err
	}
	return none, noAnswer(timeout)
}

func noAnswer(timeout time.Duration) error { return fmt.Errorf("no answer in %v", timeout) }

// moving reports whether the partition's slot was lately seen on the move between two
// servers of a Cluster. Its keys are then on either, and a script can use only one.
func (p *Partition) moving() bool {
	until := p.movingUntil.Load()
	return until != nil && time.Now().Before(*until)
}

// foundMoving reports whether err says that the slot is on the move, and remembers
// that, because go-redis sleeps and repeats a call before it returns this error.
func (p *Partition) foundMoving(err error) bool {
	if !isMoving(err) {
		return false
	}
	p.movingUntil.Store(new(time.Now().Add(time.Second)))
	return true
}

// isMoving takes in ASK: for keys that are split, one server says that and the other
// TRYAGAIN, and go-redis returns whichever came last.
func isMoving(err error) bool {
	if err == nil {
		return false
	}
	_, ask := redis.IsAskError(err)
	return ask || redis.IsTryAgainError(err) || strings.Contains(err.Error(), "non local key")
}

// runWithLog runs a script on a key and the log, or on the key alone if the slot is on the move.
func (p *Partition) runWithLog(ctx context.Context, s script, name string, args ...any) ([]any, error) {
	return await(ctx, p.workers, p.cfg.Timeout, func(ctx context.Context) ([]any, error) {
		keys := []string{p.key(name), p.log}
		if !p.moving() {
			reply, err := p.run(ctx, s, keys, args...)
			if !p.foundMoving(err) {
				return reply, err
			}
		}
		return p.run(ctx, s, keys[:1], args...)
	})
}
