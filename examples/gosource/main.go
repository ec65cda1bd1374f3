// Gosource parses and summarises each file of Go's own source tree, through a
// cache. Run it twice, or kill it halfway and run it again: what was done is kept.
//
//	go run ./examples/gosource [-dir CACHE] [TREE]
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/thermos-cache/thermos"
)

func main() {
	dir := flag.String("dir", "", "the cache's `folder` (default: thermos-gosource in the user's cache folder)")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: gosource [-dir folder] [tree]\nThe default tree is Go's own source.")
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() > 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(context.Background(), os.Stdout, *dir, flag.Arg(0)); err != nil {
		fmt.Fprintln(os.Stderr, "gosource:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, dir, tree string) (err error) {
	if dir == "" {
		base, err := os.UserCacheDir()
		if err != nil {
			return fmt.Errorf("%w; name a folder with -dir", err)
		}
		dir = filepath.Join(base, "thermos-gosource")
	}
	tree, err = resolveTree(ctx, tree)
	if err != nil {
		return err
	}

	start := time.Now()
	cache, err := thermos.Open(dir, thermos.Options{MaxMemory: 64 << 20})
	if err != nil {
		return err
	}
	defer func() {
		if closeErr := cache.Close(); err == nil {
			err = closeErr
		}
	}()
	state := ""
	if !cache.Recovery().Clean {
		state = ", left by a run that was cut short"
	}
	if _, err := fmt.Fprintf(out, "cache   %s (%d entries%s)\nsource  %s\n", dir, cache.Len(), state, tree); err != nil {
		return err
	}

	total, err := summariseTree(ctx, thermos.NewTyped[summary](cache, thermos.JSON()), tree)
	if err != nil {
		return err
	}
	stats := cache.Stats()
	_, err = fmt.Fprintf(out, "found   %v\nresult  %d hits, %d misses in %v\n",
		total, stats.Hits, stats.Misses, time.Since(start).Round(time.Millisecond))
	return err
}

// resolveTree returns an absolute path that is no symbolic link, which WalkDir would not follow.
func resolveTree(ctx context.Context, tree string) (string, error) {
	if tree == "" {
		root, err := exec.CommandContext(ctx, "go", "env", "GOROOT").Output()
		if err != nil {
			return "", fmt.Errorf("go env GOROOT: %w", err)
		}
		tree = filepath.Join(strings.TrimSpace(string(root)), "src")
	}
	tree, err := filepath.Abs(tree)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(tree)
}

func summariseTree(ctx context.Context, summaries *thermos.Typed[summary], tree string) (total summary, err error) {
	err = filepath.WalkDir(tree, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() || filepath.Ext(path) != ".go" {
			return err
		}
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		// A file that changes gets a new key, and the old one is evicted in time.
		// So does every file when the version, which stands for summarise, changes.
		key := fmt.Sprintf("v1:%s:%d:%d", path, info.Size(), info.ModTime().UnixNano())
		s, err := summaries.GetOrLoad(ctx, key, func(context.Context) (summary, error) {
			return summarise(path)
		})
		total.add(s)
		return err
	})
	return total, err
}
