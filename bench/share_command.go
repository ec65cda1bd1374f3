package main

import (
	"context"
	"fmt"

	"github.com/thermos-cache/thermos/bench/sharing"
)

func shareCommand(ctx context.Context, args []string) error {
	flags := newFlags("share")
	quick := flags.Bool("quick", false, "a rough look: short turns, and five rounds")
	rounds := flags.Int("rounds", 0, fmt.Sprintf("turns for each side (default %d)", sharing.Full().Rounds))
	out := flags.String("out", "", "write JSON to this `folder`")
	switch err := parseFlags(flags, args); {
	case err != nil:
		return err
	case *rounds < 0:
		return fmt.Errorf("-rounds must be positive, not %d", *rounds)
	}
	scale := sharing.Full()
	if *quick {
		scale = sharing.Quick()
	}
	if *rounds > 0 {
		scale.Rounds = *rounds
	}
	if err := makeDirs(*out); err != nil {
		return err
	}
	results, err := sharing.Run(ctx, scale, progress)
	if err != nil {
		return err
	}
	return publish(results, *out)
}
