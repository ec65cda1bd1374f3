package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/metrics"
)

const (
	keepFor = 24 * time.Hour // the longest outage that a page outlasts
	maxBody = 8 << 20
)

// A page is what the origin answered.
type page struct {
	Status    int
	Header    http.Header
	Body      []byte
	Fetched   time.Time
	Cacheable bool
}

// newProxy serves origin's pages from cache. A page older than fresh is still served
// at once, and fetched again in the background. It passes on none of a request's
// headers, so it is for pages that are the same for everybody.
func newProxy(cache *thermos.Cache, origin string, fresh time.Duration) *http.ServeMux {
	pages := thermos.NewLoader(cache, thermos.Versioned(thermos.Gob(), "1"), thermos.Source[page]{
		Load: func(ctx context.Context, path string) (page, error) { return fetch(ctx, origin+path) },
		TTL: func(_ string, p page) time.Duration {
			if !p.Cacheable {
				return 0
			}
			return fresh + keepFor
		},
		RefreshAhead: keepFor,
		MissingTTL:   fresh,
	})
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector(cache, "pages"))

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /", func(w http.ResponseWriter, r *http.Request) {
		p, err := pages.Get(r.Context(), r.URL.RequestURI())
		switch {
		case errors.Is(err, thermos.ErrNotFound):
			http.NotFound(w, r)
		case err != nil:
			http.Error(w, "the origin is down, and this page is not cached", http.StatusBadGateway)
		default:
			maps.Copy(w.Header(), p.Header)
			w.Header().Set("Age", strconv.Itoa(max(int(time.Since(p.Fetched).Seconds()), 0)))
			w.WriteHeader(p.Status)
			_, _ = w.Write(p.Body) // or the client has gone
		}
	})
	return mux
}

// fetch returns an error only if the origin fails or has no such page. It follows no redirect.
func fetch(ctx context.Context, url string) (page, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return page{}, err
	}
	reply, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		return page{}, err
	}
	defer reply.Body.Close() //nolint:errcheck // it is only read
	switch {
	case reply.StatusCode == http.StatusNotFound:
		return page{}, thermos.ErrNotFound
	case reply.StatusCode >= http.StatusInternalServerError || reply.StatusCode == http.StatusTooManyRequests:
		return page{}, fmt.Errorf("the origin answered %q", reply.Status)
	}
	p := page{Status: reply.StatusCode, Header: http.Header{}, Fetched: time.Now()}
	for _, name := range []string{"Content-Type", "Cache-Control", "Location"} {
		if values := reply.Header[name]; values != nil {
			p.Header[name] = values
		}
	}
	control := strings.ToLower(strings.Join(p.Header["Cache-Control"], ","))
	p.Cacheable = p.Status == http.StatusOK && !strings.Contains(control, "no-") && !strings.Contains(control, "private")
	p.Body, err = io.ReadAll(http.MaxBytesReader(nil, reply.Body, maxBody))
	return p, err
}
