package main

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/share"
)

// Package test/manual checks that the manual's snippets stand in this file.

type User struct{ Name string }

//nolint:errcheck // as the manual has it
func snippetOfMigrating(ctx context.Context, dir string) error {
	cache, err := thermos.Open(dir, thermos.Options{MaxMemory: 1 << 30})
	if err != nil {
		return err
	}
	defer cache.Close()
	users, err := thermos.NewTable(cache, "users", thermos.TableOptions[int, User]{Decoded: 10_000})
	if err != nil {
		return err
	}
	return users.Set(ctx, 42, User{Name: "Ada"}, thermos.WithTTL(time.Hour))
}

//nolint:errcheck // as the manual has it
func snippetOfSharing(dir string) error {
	cache, err := share.Open(dir, thermos.Options{MaxMemory: 1 << 30})
	if err != nil {
		return err
	}
	defer cache.Close()
	_, err = cache.Incr("visits", 1)
	return err
}

func snippetOfSizing(ctx context.Context, cache *thermos.Cache, path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(cache.Record(ctx, file), file.Close())
}

func TestTheGoSnippetsOfTheToolsPagesWork(t *testing.T) {
	t.Parallel()
	dir := missingDir(t)
	must(t, errors.Join(snippetOfMigrating(t.Context(), dir), snippetOfSharing(dir)))

	cache, _ := running(t, thermos.Options{})
	seed := bytes.NewBufferString(invoke(t, "export", dir, "--binary").ok().out)
	var err error
	_, err = cache.ImportWith(seed, thermos.ImportOptions{KeepExisting: true, RebaseDeadlines: true})
	must(t, err)
	users, err := thermos.NewTable(cache, "users", thermos.TableOptions[int, User]{})
	must(t, err)
	visits, _ := cache.Get("visits")
	if user, err := users.Get(t.Context(), 42); user.Name != "Ada" || string(visits) != "1" {
		t.Errorf("got %+v, %v, and %q visits", user, err, visits)
	}

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	path := filepath.Join(t.TempDir(), "calls.rec")
	must(t, snippetOfSizing(ended, cache, path))
	invoke(t, "advise", path).exits(exitError, "holds no read")
}
