package libraries

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alexedwards/scs/v2"
	"github.com/gofiber/fiber/v3"
	fibercache "github.com/gofiber/fiber/v3/middleware/cache"
	"github.com/gofiber/fiber/v3/middleware/limiter"
	"github.com/gofiber/fiber/v3/middleware/session"
	"github.com/gregjones/httpcache"
	httpcachetest "github.com/gregjones/httpcache/test"
	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/adapt"
	"github.com/thermos-cache/thermos/fleet"
	"github.com/thermos-cache/thermos/internal/redisproc"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/share"
)

var (
	_ httpcache.Cache      = (*adapt.HTTPCache)(nil)
	_ scs.CtxStore         = (*adapt.SCS)(nil)
	_ scs.IterableStore    = (*adapt.SCS)(nil)
	_ scs.IterableCtxStore = (*adapt.SCS)(nil)
	_ fiber.Storage        = (*adapt.Fiber)(nil)
)

var must = testkit.Must

func closing[C io.Closer](t *testing.T) func(C, error) C {
	return func(c C, err error) C {
		must(t, err)
		t.Cleanup(func() { must(t, c.Close()) })
		return c
	}
}

// overEachCache runs a test with each kind. Its next closes the cache, and opens it as the program's next run would.
func overEachCache(t *testing.T, test func(t *testing.T, cache thermos.Backend, next func() thermos.Backend)) {
	opts := thermos.Options{MaxMemory: 8 << 20}
	t.Run("root", func(t *testing.T) {
		dir := t.TempDir()
		cache := closing[*thermos.Cache](t)(thermos.Open(dir, opts))
		test(t, cache, func() thermos.Backend {
			must(t, cache.Close())
			return closing[*thermos.Cache](t)(thermos.Open(dir, opts))
		})
	})
	t.Run("share", func(t *testing.T) {
		dir := t.TempDir()
		open := func() thermos.Backend { return closing[*share.Cache](t)(share.Open(dir, opts)) }
		open() // the owner
		test(t, open(), open)
	})
	t.Run("fleet", func(t *testing.T) {
		client := closing[*redis.Client](t)(redis.NewClient(&redis.Options{Addr: redisproc.StartFor(t).Addr}), nil)
		node := func() thermos.Backend {
			local := closing[*thermos.Cache](t)(thermos.Open(t.TempDir(), opts))
			return closing[*fleet.Cache](t)(fleet.New(t.Context(), local, client, fleet.Options{Timeout: time.Minute}))
		}
		test(t, node(), node)
	})
}

func bodyOf(t *testing.T) func(*http.Response, error) (string, *http.Response) {
	return func(response *http.Response, err error) (string, *http.Response) {
		must(t, err)
		defer func() { must(t, response.Body.Close()) }()
		body, err := io.ReadAll(response.Body)
		must(t, err)
		return string(body), response
	}
}

func cachingClient(cache thermos.Backend) (*http.Client, error) {
	store, err := adapt.NewHTTPCache(cache, "api")
	if err != nil {
		return nil, err
	}
	client := httpcache.NewTransport(store).Client()
	return client, nil
}

func TestHTTPCache(t *testing.T) {
	overEachCache(t, func(t *testing.T, cache thermos.Backend, next func() thermos.Backend) {
		store, err := adapt.NewHTTPCache(cache, "suite")
		must(t, err)
		httpcachetest.Cache(t, store)

		var requests atomic.Int64
		origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "max-age=3600")
			_, _ = fmt.Fprint(w, requests.Add(1))
			if r.Header.Get("Large") != "" {
				_, _ = w.Write(make([]byte, 2<<20))
			}
		}))
		defer origin.Close()
		get := func(cache thermos.Backend, header http.Header) string {
			client, err := cachingClient(cache)
			must(t, err)
			request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, origin.URL, nil)
			must(t, err)
			request.Header = header
			body, _ := bodyOf(t)(client.Do(request)) //nolint:bodyclose // bodyOf closes it
			return strings.TrimRight(body, "\x00")
		}
		got := get(cache, nil) + get(cache, nil)
		cache = next()
		got += get(cache, nil) + get(cache, http.Header{"Cache-Control": {"no-cache"}, "Large": {"yes"}})
		if after := get(cache, nil); got != "1112" || after == "1" { // the large response may or may not fit
			t.Errorf("the responses were %s, and then %s", got, after)
		}
	})
}

func sessionManager(cache thermos.Backend) (*scs.SessionManager, error) {
	store, err := adapt.NewSCS(cache, "web")
	if err != nil {
		return nil, err
	}
	sessions := scs.New()
	sessions.Store = store
	return sessions, nil
}

func TestSCS(t *testing.T) {
	overEachCache(t, func(t *testing.T, cache thermos.Backend, next func() thermos.Backend) {
		var cookies []*http.Cookie
		visit := func(cache thermos.Backend, path string) string {
			sessions, err := sessionManager(cache)
			must(t, err)
			request, recorder := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
			for _, cookie := range cookies {
				request.AddCookie(cookie)
			}
			sessions.LoadAndSave(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				n := sessions.GetInt(r.Context(), "visits") + 1
				switch path {
				case "/logout":
					must(t, sessions.Destroy(r.Context()))
				case "/count":
					n = 0
					must(t, sessions.Iterate(r.Context(), func(context.Context) error { n++; return nil }))
				default:
					sessions.Put(r.Context(), "visits", n)
				}
				_, _ = fmt.Fprint(w, n)
			})).ServeHTTP(recorder, request)
			body, response := bodyOf(t)(recorder.Result(), nil) //nolint:bodyclose // bodyOf closes it
			if cookies == nil {
				cookies = response.Cookies()
			}
			return body
		}
		got := visit(cache, "/") + visit(cache, "/")
		cache = next()
		got += visit(cache, "/") + visit(cache, "/count") + visit(cache, "/logout") + visit(cache, "/count") + visit(cache, "/")
		if got != "1231401" {
			t.Errorf("the responses were %s", got)
		}
	})
}

func withSessions(app *fiber.App, cache thermos.Backend) error {
	storage, err := adapt.NewFiber(cache, "sessions")
	if err != nil {
		return err
	}
	app.Use(session.New(session.Config{Storage: storage}))
	return nil
}

func TestFiber(t *testing.T) {
	overEachCache(t, func(t *testing.T, cache thermos.Backend, next func() thermos.Backend) {
		var rendered int
		newApp := func(cache thermos.Backend) (*fiber.App, *adapt.Fiber) {
			app := fiber.New()
			pages, err := adapt.NewFiber(cache, "pages")
			must(t, err)
			limits, err := adapt.NewFiber(cache, "limits")
			must(t, err)
			app.Get("/page", fibercache.New(fibercache.Config{Storage: pages, Expiration: time.Hour}), func(c fiber.Ctx) error {
				rendered++
				return c.SendString(fmt.Sprint("page", rendered))
			})
			app.Get("/limited", limiter.New(limiter.Config{Storage: limits, Max: 1, Expiration: time.Hour}), func(c fiber.Ctx) error {
				return c.SendString("allowed")
			})
			must(t, withSessions(app, cache))
			app.Get("/visits", func(c fiber.Ctx) error {
				n, _ := session.FromContext(c).Get("visits").(int)
				session.FromContext(c).Set("visits", n+1)
				return c.SendString(fmt.Sprint(n + 1))
			})
			return app, pages
		}
		var cookies []*http.Cookie
		visitAll := func(app *fiber.App) (bodies []string) {
			for _, path := range []string{"/page", "/limited", "/visits"} {
				request := httptest.NewRequest(http.MethodGet, path, nil)
				for _, cookie := range cookies {
					request.AddCookie(cookie)
				}
				body, response := bodyOf(t)(app.Test(request, fiber.TestConfig{Timeout: time.Minute})) //nolint:bodyclose // bodyOf closes it
				bodies, cookies = append(bodies, body), append(cookies, response.Cookies()...)
			}
			return bodies
		}
		app, _ := newApp(cache)
		first := visitAll(app)
		app, pages := newApp(next())
		second := visitAll(app)
		must(t, pages.Reset())
		if got := fmt.Sprint(first, second, visitAll(app)); got != "[page1 allowed 1] [page1 Too Many Requests 2] [page2 Too Many Requests 3]" {
			t.Errorf("the responses were %s", got)
		}
	})
}
