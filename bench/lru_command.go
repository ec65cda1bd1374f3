package main

import (
	"context"
	"fmt"
	"os/exec"
	"time"

	"github.com/thermos-cache/thermos/bench/lru"
)

func lruCommand(ctx context.Context, args []string) error {
	cfg := lru.Config{Memory: 8 << 20, Reading: 15 * time.Second}
	flags := newFlags("lru")
	quick := flags.Bool("quick", false, "a rough look: read for three seconds, which leaves the clocks only three ages to tell apart")
	flags.StringVar(&cfg.Dir, "dir", "", "the `folder` for the caches' files (default: the temporary one)")
	out := flags.String("out", "", "write JSON and the SVG picture to this `folder`")
	err := parseFlags(flags, args)
	if err != nil {
		return err
	}
	if *quick {
		cfg.Reading = 3 * time.Second
	}
	cfg.Redis, err = exec.LookPath("redis-server")
	if err != nil {
		return fmt.Errorf("this experiment starts a Redis of its own, so install one: %w", err)
	}
	if err := makeDirs(cfg.Dir, *out); err != nil {
		return err
	}
	results, err := lru.Run(ctx, cfg)
	if err != nil {
		return err
	}
	return publish(results, *out)
}
