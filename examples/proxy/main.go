// Proxy is a caching HTTP proxy that goes on serving when its origin is down, even
// across its own restart. Without -origin, it starts one of its own.
//
//	go run ./examples/proxy
//	curl -i http://127.0.0.1:8080/news             # from the origin, then from the cache
//	curl -X POST http://127.0.0.1:8080/stop-origin
//	curl -i http://127.0.0.1:8080/news             # still served
//
// Now end it, by Ctrl-C or kill -9, and start it again with the origin still down:
//
//	go run ./examples/proxy -origin-down
//	curl -i http://127.0.0.1:8080/news             # still served
//	curl -i http://127.0.0.1:8080/sport            # 502: it was never cached
//	curl http://127.0.0.1:8080/metrics             # see thermos_load_failures_total
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/thermos-cache/thermos"
)

func main() {
	dir := flag.String("dir", "", "the cache's `folder` (default: thermos-proxy in the user's cache folder)")
	port := flag.Int("port", 8080, "the port to listen on, at 127.0.0.1")
	origin := flag.String("origin", "", "the origin's `URL` (default: a built-in one)")
	down := flag.Bool("origin-down", false, "start with the built-in origin stopped")
	fresh := flag.Duration("fresh", 5*time.Second, "the age from which a page is fetched again")
	flag.Parse()
	if err := run(*dir, *port, *origin, *down, *fresh); err != nil {
		fmt.Fprintln(os.Stderr, "proxy:", err)
		os.Exit(1)
	}
}

func run(dir string, port int, origin string, down bool, fresh time.Duration) (err error) {
	if u, err := url.Parse(origin); origin != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		return fmt.Errorf("-origin %q is not a URL such as http://localhost:3000", origin)
	}
	if fresh <= 0 {
		return fmt.Errorf("-fresh %v is not positive", fresh)
	}
	if dir == "" {
		dir, err = os.UserCacheDir()
		if err != nil {
			return fmt.Errorf("%w; name a folder with -dir", err)
		}
		dir = filepath.Join(dir, "thermos-proxy")
	}
	cache, err := thermos.Open(dir, thermos.Options{LoadTimeout: 10 * time.Second, Logger: slog.Default()})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, cache.Close()) }()

	var mux *http.ServeMux
	if origin != "" {
		mux = newProxy(cache, strings.TrimSuffix(origin, "/"), fresh)
	} else {
		builtIn := httptest.NewServer(http.HandlerFunc(render))
		defer builtIn.Close()
		if down {
			builtIn.Close()
		}
		mux = newProxy(cache, builtIn.URL, fresh)
		mux.HandleFunc("POST /stop-origin", func(http.ResponseWriter, *http.Request) { builtIn.Close() })
	}

	listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
	if err != nil {
		return err
	}
	fmt.Printf("serving on http://%s with %d cached pages\n", listener.Addr(), cache.Len())
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// render is the built-in origin.
func render(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = fmt.Fprintf(w, "page %q, rendered at %s\n", r.URL.Path, time.Now().Format(time.TimeOnly))
}
