package manual

import (
	"context"
	"errors"
	"expvar"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/metrics"
)

// snippetTests are the files that run the manual's Go code.
var snippetTests = []string{
	"test/manual/snippets_test.go", "cmd/thermos/snippets_test.go", "fleet/manual_test.go", "adapt/libraries/libraries_test.go",
}

func TestEverySnippetIsInATest(t *testing.T) {
	wordsOf := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	var tests string
	for _, file := range snippetTests {
		source, err := os.ReadFile(filepath.Join(root, file))
		testkit.Must(t, err)
		tests += wordsOf(string(source))
	}
	for _, page := range pages(t) {
		for _, snippet := range page.Blocks("go") {
			if !strings.Contains(tests, wordsOf(snippet)) {
				t.Errorf("no test runs this of %s:\n%s", page.Path, snippet)
			}
		}
	}
}

type User struct{ Name, Team string }

type database struct{ queries int }

func (db *database) User(context.Context, int64) (User, error) {
	db.queries++
	return User{"Ada", "team:7"}, nil
}

func render(_ context.Context, path string) ([]byte, error) { return []byte("<p>" + path), nil }

// want returns err, or an error if a snippet's result is wrong.
func want[T comparable](got, expected T, err error) error {
	if err == nil && got != expected {
		return fmt.Errorf("got %v, want %v", got, expected)
	}
	return err
}

//nolint:errcheck // as the manual has it
func opening(ctx context.Context, dir string, db *database) error {
	cache, err := thermos.Open(dir, thermos.Options{MaxMemory: 1 << 30})
	if err != nil {
		return err
	}
	defer cache.Close()

	users, err := thermos.NewTable(cache, "users", thermos.TableOptions[int64, User]{Load: db.User})
	if err != nil {
		return err
	}
	user, err := users.Get(ctx, 42) // from the cache, or else from the database
	return want(user.Name, "Ada", err)
}

func TestOpeningSnippetAsksTheDatabaseOnce(t *testing.T) {
	dir, db := t.TempDir(), &database{}
	err := errors.Join(opening(t.Context(), dir, db), opening(t.Context(), dir, db))
	testkit.Must(t, want(db.queries, 1, err))
}

func TestSnippetsWithOptionsOpen(t *testing.T) {
	dir := t.TempDir()
	t.Run("eviction", func(t *testing.T) {
		cache, err := thermos.Open(dir, thermos.Options{Policy: thermos.VolatileLRU})
		testkit.Must(t, err)
		testkit.Must(t, want(cache.Settings().Policy, thermos.VolatileLRU, cache.Close()))
	})
	t.Run("options", func(t *testing.T) {
		cache, err := thermos.Open(dir, thermos.Options{MaxMemory: 1 << 30, DefaultTTL: time.Hour, Logger: slog.Default()})
		testkit.Must(t, err)
		for _, fault := range cache.Recovery().Faults {
			slog.Warn("the cache was damaged", "fault", fault)
		}
		testkit.Must(t, want(len(cache.Recovery().Faults), 0, cache.Close()))
	})
}

func tables(ctx context.Context, cache *thermos.Cache, db *database) error {
	users, err := thermos.NewTable(cache, "users", thermos.TableOptions[int64, User]{
		Load:    db.User, // returns thermos.ErrNotFound if there is none
		TTL:     func(int64, User) time.Duration { return time.Hour },
		Tags:    func(_ int64, u User) []string { return []string{u.Team} },
		Decoded: 10_000,
	})
	if err != nil {
		return err
	}
	user, err := users.Get(ctx, 42)
	if err := want(user.Name, "Ada", err); err != nil {
		return err
	}
	prometheus.MustRegister(metrics.NewTableCollector(users, "main"))
	prometheus.Unregister(metrics.NewTableCollector(users, "main"))
	return users.Invalidate(ctx, "team:7")
}

//nolint:errcheck // as the manual has it
func streaming(cache *thermos.Cache, body io.Reader, w http.ResponseWriter, request *http.Request) error {
	if _, err := cache.SetFrom("video:7", body); err != nil {
		return err
	}
	r, err := cache.Reader("video:7")
	if err != nil {
		return err
	}
	defer r.Close()
	http.ServeContent(w, request, "7.mp4", time.Time{}, r) // answers range requests
	return nil
}

func TestSnippetsWork(t *testing.T) {
	ctx, db := t.Context(), &database{}
	cache, err := thermos.Open(t.TempDir(), thermos.Options{})
	testkit.Must(t, err)
	defer func() { testkit.Must(t, cache.Close()) }()
	for i, snippet := range []func() error{
		func() error { return errors.Join(tables(ctx, cache, db), tables(ctx, cache, db)) },
		func() error { return want(db.queries, 2, nil) },
		func() error {
			if err := cache.Set("user:1", []byte("Ada"), thermos.WithTTL(time.Hour)); err != nil {
				return err // the key is as it was
			}
			value, err := cache.Get("user:1") // thermos.ErrNotFound for a miss
			return want(string(value), "Ada", err)
		},
		func() error {
			page, err := cache.GetOrLoad(ctx, "page:/home", func(ctx context.Context) ([]byte, error) {
				return render(ctx, "/home")
			}, thermos.WithTTL(time.Minute))
			return want(string(page), "<p>/home", err)
		},
		func() error {
			n, err := cache.Incr("requests:ada", 1)
			if err != nil {
				return err
			}
			// NX sets a deadline only if there is none, so this is safe to repeat after a kill.
			_, err = cache.Expire("requests:ada", time.Minute, thermos.NX)
			allowed := n <= 100
			return want(allowed, true, err)
		},
		func() error {
			return cache.Update("trail:ada", func(old []byte, found bool) ([]byte, error) {
				return append(old, "/cart\n"...), nil
			})
		},
		func() error { return cache.Set("session:1", nil) },
		func() error {
			for key := range cache.Keys("session:") {
				fmt.Println(key)
			}
			deleted, err := cache.DeletePrefix("session:")
			return want(deleted, 1, err)
		},
		func() error {
			reply := httptest.NewRecorder()
			err := streaming(cache, strings.NewReader("frames"), reply, httptest.NewRequest(http.MethodGet, "/", nil))
			return want(reply.Body.String(), "frames", err)
		},
		func() error {
			return cache.Configure(func(s *thermos.Settings) {
				s.MaxMemory = 512 << 20
				s.Policy = thermos.AllKeysLFU
			})
		},
		func() error {
			file, err := os.Create(filepath.Join(t.TempDir(), "export"))
			if err != nil {
				return err
			}
			_, err = cache.Export(file)
			return errors.Join(err, file.Sync(), file.Close())
		},
		func() error {
			if expvar.Get("cache") == nil { // a name can be published once in a process
				expvar.Publish("cache", cache.Var())
				prometheus.MustRegister(metrics.NewCollector(cache, "pages"))
			}
			return want(strings.Contains(expvar.Get("cache").String(), `"Hits"`), true, nil)
		},
	} {
		if err := snippet(); err != nil {
			t.Errorf("snippet %d: %v", i, err)
		}
	}
}
