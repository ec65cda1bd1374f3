package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/trace"
	"github.com/thermos-cache/thermos/bench/tracefile"
	"github.com/thermos-cache/thermos/internal/text/escape"
)

const (
	syntheticRequests = 300_000
	maxGoroutines     = 256
)

func traceCommand(ctx context.Context, args []string) error {
	cfg := trace.Config{
		// In a trace without TTLs, the volatile policies only repeat these.
		Policies: []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.AllKeysLFU, thermos.AllKeysLRM, thermos.AllKeysRandom},
		Rivals:   trace.Rivals(),
		Sizes:    []float64{5, 20},
		Curve:    []float64{1, 2.5, 10, 40},
		Progress: progress,
	}
	flags := newFlags("trace")
	listFlag(flags, &cfg.Policies, "policies", "a `list` of any of Thermos's policies (default "+join(cfg.Policies)+")", thermos.ParsePolicy)
	listFlag(flags, &cfg.Rivals, "with", "a `list` of what to compare them with (default "+join(cfg.Rivals)+")", oneOf(trace.Rivals()))
	listFlag(flags, &cfg.Sizes, "sizes", "a `list` of cache sizes, in per cent of the distinct keys (default "+join(cfg.Sizes)+")", parsePercent)
	listFlag(flags, &cfg.Curve, "curve", "a `list` of further sizes for the curves of -out (default "+join(cfg.Curve)+")", parsePercent)
	restart := flags.Bool("restart", false, "also measure what a Close and an Open in the middle cost")
	kill := flags.Bool("kill", false, "also measure what a kill in the middle costs")
	flags.IntVar(&cfg.Goroutines, "goroutines", 0, "also replay through Thermos with this `number` of goroutines at once")
	flags.BoolVar(&cfg.Advise, "advise", false, "also compare the estimates of \"thermos advise\" with real runs")
	var goals []goal
	listFlag(flags, &goals, "goals", "a `list` of mean hit ratios to hold as targets, such as allkeys-lru=55.5", parseGoal)
	opts := readingFlags(flags)
	flags.StringVar(&cfg.Dir, "dir", "", "the `folder` for the caches' files (default: the temporary one)")
	out := flags.String("out", "", "write JSON and SVG curves to this `folder`")
	files, err := parse(flags, args)
	if err != nil {
		return err
	}
	if len(cfg.Sizes) == 0 || len(cfg.Policies)+len(cfg.Rivals) == 0 {
		return errors.New("there is nothing to replay: give a size, and a policy or a rival")
	}
	if cfg.Advise && len(cfg.Policies) == 0 {
		return errors.New("-advise needs a policy to record under")
	}
	if cfg.Goroutines < 0 || cfg.Goroutines > maxGoroutines || opts.First < 0 {
		return fmt.Errorf("-goroutines must be from 1 to %d, and -first must be positive", maxGoroutines)
	}
	cfg.Goals = map[thermos.Policy]float64{}
	for _, g := range goals {
		cfg.Goals[g.policy] = g.percent
		if !slices.Contains(cfg.Policies, g.policy) {
			return fmt.Errorf("%v has a goal, but is not among the -policies", g.policy)
		}
	}
	if cfg.Goroutines > 1 {
		cfg.Interruptions = append(cfg.Interruptions, trace.Concurrent)
	}
	if *restart {
		cfg.Interruptions = append(cfg.Interruptions, trace.Restart)
	}
	if *kill {
		cfg.Interruptions = append(cfg.Interruptions, trace.Kill)
	}
	if *out == "" {
		cfg.Curve = nil
	}

	traces, err := loadTraces(files, *opts)
	if err != nil {
		return err
	}
	if err := makeDirs(cfg.Dir, *out); err != nil {
		return err
	}
	results, err := trace.Run(ctx, cfg, traces)
	if err != nil {
		return err
	}
	return publish(results, *out)
}

type goal struct {
	policy  thermos.Policy
	percent float64
}

func parseGoal(word string) (g goal, err error) {
	name, percent, _ := strings.Cut(word, "=")
	g.policy, err = thermos.ParsePolicy(name)
	if err == nil {
		g.percent, err = parsePercent(percent)
	}
	return g, err
}

// readingFlags defines those that say how to read the files.
func readingFlags(flags *flag.FlagSet) *tracefile.Options {
	opts := new(tracefile.Options)
	flags.Func("format", "the files' `format`, of "+join(tracefile.Formats())+" (default: by their contents)", func(word string) (err error) {
		word = strings.ToLower(word)
		if word == "nginx" || word == "apache" {
			word = string(tracefile.AccessLog)
		}
		opts.Format, err = oneOf(tracefile.Formats())(word)
		return err
	})
	flags.StringVar(&opts.Key, "key", "", "the key's `column`, by its name or its number from 1; several with commas between them")
	flags.StringVar(&opts.Size, "size", "", "the `column` of the value's size in bytes, or none")
	flags.StringVar(&opts.Op, "op", "", "the `column` that says get, set or delete, or none to take every row for a read")
	flags.IntVar(&opts.First, "first", 0, "take only this `number` of requests from each file")
	return opts
}

// loadTraces returns the synthetic ones if there are no files and nothing is piped in.
func loadTraces(files []string, opts tracefile.Options) (traces []*tracefile.Trace, err error) {
	stdin := bufio.NewReader(os.Stdin)
	if len(files) == 0 {
		if opts == (tracefile.Options{}) && !isPiped(stdin) {
			progress("replaying synthetic traces; name a file, or - for standard input, to replay your own")
			return trace.Synthetic(syntheticRequests), nil
		}
		files = []string{stdinPath}
	}
	for _, file := range files {
		t, err := loadTrace(file, stdin, opts)
		if err != nil {
			return nil, err
		}
		progress(escape.Text(t.Name, "") + ": " + t.Reading.String())
		traces = append(traces, t)
	}
	return traces, nil
}

const stdinPath = "-"

func loadTrace(path string, stdin io.Reader, opts tracefile.Options) (*tracefile.Trace, error) {
	if path == stdinPath {
		return tracefile.Named("stdin", stdin, opts)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return tracefile.Named(path, f, opts)
}

// isPiped waits only briefly, since a script may leave standard input open with nothing
// on it. After it gives false, stdin must not be used.
func isPiped(stdin *bufio.Reader) bool {
	if info, err := os.Stdin.Stat(); err != nil || info.Mode()&os.ModeCharDevice != 0 {
		return false
	}
	some := make(chan bool, 1)
	go func() {
		_, err := stdin.Peek(1)
		some <- err == nil
	}()
	select {
	case piped := <-some:
		return piped
	case <-time.After(2 * time.Second):
		return false
	}
}
