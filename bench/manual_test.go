package main

import (
	"context"
	"errors"
	"flag"
	"slices"
	"strings"
	"testing"

	"github.com/thermos-cache/thermos/test/manual"
)

// parseOnly gives the arguments to the command's own flags. A last -h ends it before it measures anything.
func parseOnly(args []string) error {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	// A flag that lacks its value takes the first -h.
	if err := run(ctx, slices.Concat(args, []string{"-h", "-h"})); !errors.Is(err, flag.ErrHelp) {
		return errors.Join(errors.New("not accepted"), err)
	}
	return nil
}

// someCommandTakes reports whether flags that the manual gives without their command fit one.
func someCommandTakes(args []string) bool {
	return slices.ContainsFunc([]string{"speed", "trace", "structs", "share", "fleet", "lru"}, func(command string) bool {
		err := parseOnly(append([]string{command}, args...))
		return err == nil || len(args) == 1 && strings.Contains(err.Error(), `invalid value "-h"`)
	})
}

// goTestFlags stand alone in the manual too, but are not the benchmarks'.
var goTestFlags = []string{"-run", "-seed", "-tags"}

func TestTheManualsCommandsAreAccepted(t *testing.T) {
	pages, err := manual.Pages("..")
	if err != nil {
		t.Fatal(err)
	}
	commands := 0
	for _, page := range pages {
		for _, c := range page.Commands() {
			first := c.Args[0]
			isFlag := len(first) > 1 && first[0] == '-' && first[1] != '-' && !slices.Contains(goTestFlags, first)
			switch {
			case strings.HasPrefix(c.String()+" ", "go run . "):
				commands++
				if err := parseOnly(c.Args[3:]); err != nil {
					t.Errorf("%s: %s: %v", page.Path, c, err)
				}
			case isFlag && (len(c.Args) > 1 || page.Path == "bench/README.md") && !someCommandTakes(c.Args):
				t.Errorf("%s: no command takes %s", page.Path, c)
			}
		}
	}
	if commands == 0 {
		t.Error("the manual has no command")
	}
}

func TestWrongCommandsAreNotAccepted(t *testing.T) {
	for _, line := range []string{"sprint", "-only nothing", "-rounds", "trace -window 2s", "fleet -only reads"} {
		if parseOnly(strings.Fields(line)) == nil {
			t.Errorf("%s is accepted", line)
		}
	}
}
