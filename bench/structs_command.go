package main

import (
	"context"
	"fmt"
	"regexp"

	"github.com/thermos-cache/thermos/bench/structs"
)

// maxStructs fit in a cache of the default size.
const maxStructs = 500_000

func structsCommand(ctx context.Context, args []string) error {
	flags, scale := newFlags("structs"), structs.Full()
	flags.IntVar(&scale.Windows, "windows", scale.Windows, "turns of 200 ms for each side")
	flags.IntVar(&scale.Keys, "keys", scale.Keys, "how many there are")
	flags.Func("cases", "run only the rows whose names match this `regexp`", func(text string) (err error) {
		scale.Only, err = regexp.Compile(text)
		return err
	})
	out := flags.String("out", "", "write JSON to this `folder`")
	switch err := parseFlags(flags, args); {
	case err != nil:
		return err
	case scale.Keys < 2 || scale.Keys > maxStructs:
		return fmt.Errorf("-keys must be from 2 to %d, not %d", maxStructs, scale.Keys)
	case scale.Windows < 1:
		return fmt.Errorf("-windows must be positive, not %d", scale.Windows)
	}
	if err := makeDirs(*out); err != nil {
		return err
	}
	results, err := structs.Run(ctx, scale, progress)
	if err != nil {
		return err
	}
	return publish(results, *out)
}
