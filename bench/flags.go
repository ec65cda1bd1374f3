package main

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// errUsage is a mistake on the command line that has been reported already.
var errUsage = errors.New("bad usage")

func newFlags(command string) *flag.FlagSet {
	flags := flag.NewFlagSet(command, flag.ContinueOnError)
	flags.Usage = func() {
		_, _ = fmt.Fprintf(flags.Output(), "%s\nflags of %s:\n", usage, command)
		flags.PrintDefaults()
	}
	return flags
}

// parse returns the arguments that are not flags, wherever they stand.
func parse(flags *flag.FlagSet, args []string) (operands []string, err error) {
	for {
		if err := flags.Parse(args); err != nil {
			return nil, errors.Join(errUsage, err)
		}
		if flags.NArg() == 0 {
			return operands, nil
		}
		operands, args = append(operands, flags.Arg(0)), flags.Args()[1:]
	}
}

// parseFlags is parse for a command that takes no other arguments.
func parseFlags(flags *flag.FlagSet, args []string) error {
	operands, err := parse(flags, args)
	if err == nil && len(operands) > 0 {
		return fmt.Errorf("%s takes only flags, not %q", flags.Name(), operands[0])
	}
	return err
}

// listFlag defines a flag whose comma-separated items replace *list.
func listFlag[T comparable](flags *flag.FlagSet, list *[]T, name, help string, parse func(string) (T, error)) {
	flags.Func(name, help, func(text string) error {
		*list = nil
		for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == ' ' }) {
			item, err := parse(word)
			if err != nil {
				return err
			}
			if !slices.Contains(*list, item) {
				*list = append(*list, item)
			}
		}
		return nil
	})
}

func oneOf[T ~string](choices []T) func(string) (T, error) {
	return func(word string) (T, error) {
		name := T(strings.ToLower(word))
		if !slices.Contains(choices, name) {
			return "", fmt.Errorf("%q is none of %s", word, join(choices))
		}
		return name, nil
	}
}

func join[T any](items []T) string {
	words := make([]string, len(items))
	for i, item := range items {
		words[i] = fmt.Sprint(item)
	}
	return strings.Join(words, ",")
}

func parsePercent(word string) (float64, error) {
	percent, err := strconv.ParseFloat(strings.TrimSuffix(word, "%"), 64)
	if err == nil && percent > 0 && percent <= 100 {
		return percent, nil
	}
	return 0, fmt.Errorf("%q is not a percentage above 0 and up to 100", word)
}
