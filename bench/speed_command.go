package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"

	"github.com/thermos-cache/thermos/bench/contender"
	"github.com/thermos-cache/thermos/bench/speed"
)

func speedCommand(ctx context.Context, args []string) error {
	var cfg speed.Config
	flags := newFlags("speed")
	quick := flags.Bool("quick", false, "a rough look: a tenth of the entries, short windows and one round")
	listFlag(flags, &cfg.Only, "only", "a `list` of workloads, of "+join(speed.Workloads())+" (default: all but cold, reboot and slow)", oneOf(speed.Workloads()))
	listFlag(flags, &cfg.With, "with", "a `list` of contenders, of "+join(contender.All())+" (default: each case's usual ones)", oneOf(contender.All()))
	flags.Func("cases", "only the cases whose names match this `regexp`", func(text string) (err error) {
		cfg.Cases, err = regexp.Compile(text)
		return err
	})
	flags.BoolVar(&cfg.All, "all", false, "every case, with every contender that can take part")
	checkout := flags.String("baseline", "", "another checkout of Thermos, whose `folder` becomes the contender \"baseline\"")
	full := speed.Full()
	rounds := flags.Int("rounds", 0, fmt.Sprintf("turns for each contender (default: %d, but one for slow cases and for peers that are far behind)", full.Rounds))
	window := flags.Duration("window", 0, fmt.Sprintf("how long each throughput is measured in a round (default: %v, or %v for reads alone)", full.Window, full.ReadWindow))
	flags.StringVar(&cfg.Dir, "dir", "", "a `folder` on a real disk for the contenders' files (default: the temporary one)")
	flags.StringVar(&cfg.Profiles, "cpuprofile", "", "write a CPU profile of each timed part to this `folder`")
	out := flags.String("out", "", "write JSON and SVG charts to this `folder`")
	operands, err := parse(flags, args)
	switch {
	case err != nil:
		return err
	case len(operands) > 0:
		return fmt.Errorf("speed takes only flags, not %q; choose workloads with -only", operands[0])
	case *rounds < 0 || *window < 0:
		return errors.New("-rounds and -window must be positive")
	case *checkout == "" && slices.Contains(cfg.With, contender.Baseline):
		return errors.New("the contender baseline needs -baseline, with the folder of another checkout")
	}
	cfg.Scale = full
	if *quick {
		cfg.Scale = speed.Quick()
	}
	if *rounds > 0 {
		cfg.Rounds, cfg.EveryRound = *rounds, true
	}
	if *window > 0 {
		cfg.Window, cfg.ReadWindow = *window, *window
	}

	if err := makeDirs(cfg.Dir, cfg.Profiles, *out); err != nil {
		return err
	}
	if *checkout != "" {
		scratch, err := os.MkdirTemp("", "thermos-baseline-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(scratch) }() // the results matter more
		progress("building against " + *checkout)
		cfg.Baseline, err = speed.BuildBaseline(ctx, *checkout, scratch)
		if err != nil {
			return err
		}
	}
	results, err := speed.Run(ctx, cfg, progress)
	if results == nil {
		return err
	}
	return errors.Join(err, publish(results, *out))
}
