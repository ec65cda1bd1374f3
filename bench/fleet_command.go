package main

import (
	"context"
	"time"

	"github.com/thermos-cache/thermos/bench/fleet"
)

func fleetCommand(ctx context.Context, args []string) error {
	cfg := fleet.Config{
		Workloads: fleet.Workloads(), Entries: 1_000_000, Deletes: 2000, Rounds: 5, Window: 500 * time.Millisecond, Progress: progress,
	}
	flags := newFlags("fleet")
	listFlag(flags, &cfg.Workloads, "only", "a `list` of workloads (default "+join(cfg.Workloads)+")", oneOf(fleet.Workloads()))
	quick := flags.Bool("quick", false, "a tenth of the entries, and shorter measurements")
	flags.StringVar(&cfg.Dir, "dir", "", "the `folder` for the caches' files (default: the temporary one)")
	out := flags.String("out", "", "write JSON to this `folder`")
	if err := parseFlags(flags, args); err != nil {
		return err
	}
	if *quick {
		cfg.Entries, cfg.Deletes, cfg.Window = cfg.Entries/10, 500, 100*time.Millisecond
	}
	if err := makeDirs(cfg.Dir, *out); err != nil {
		return err
	}
	results, err := fleet.Run(ctx, cfg)
	if err != nil {
		return err
	}
	return publish(results, *out)
}
