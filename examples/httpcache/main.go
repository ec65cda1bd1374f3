// Httpcache is an HTTP service that caches a slow upstream, and restarts warm.
//
//	go run ./examples/httpcache
//	curl -i http://127.0.0.1:8080/reports/sales    # slow once, even across a kill
//	curl http://127.0.0.1:8080/debug/vars          # the Stats, under "cache"
//
// For a rolling restart, start a second one with -port 8081. It serves from the
// upstream while the first owns the cache, and takes the cache over when that ends.
package main

import (
	"context"
	"errors"
	"expvar"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

const shutdownGrace = 10 * time.Second

func main() {
	dir := flag.String("dir", "", "the cache's `folder` (default: thermos-httpcache in the user's cache folder)")
	port := flag.Int("port", 8080, "the port to listen on, at 127.0.0.1")
	delay := flag.Duration("delay", time.Second, "how long the upstream takes")
	flag.Parse()
	if err := run(*dir, *port, *delay); err != nil {
		fmt.Fprintln(os.Stderr, "httpcache:", err)
		os.Exit(1)
	}
}

func run(dir string, port int, delay time.Duration) error {
	if dir == "" {
		base, err := os.UserCacheDir()
		if err != nil {
			return fmt.Errorf("%w; name a folder with -dir", err)
		}
		dir = filepath.Join(base, "thermos-httpcache")
	}
	listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
	if err != nil {
		return err
	}
	slog.Info("listening", "url", "http://"+listener.Addr().String()+"/reports/sales")
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	s := &service{upstream: slowUpstream(delay), vars: expvar.NewMap("cache")}
	server := &http.Server{Handler: s.routes(), ReadHeaderTimeout: 5 * time.Second}
	served := make(chan error, 1)
	go func() {
		served <- server.Serve(listener)
		stop()
	}()
	err = s.acquire(ctx, dir)
	if err == nil {
		<-ctx.Done()
	}

	// Requests end first, then the cache is closed, which lets the next owner in.
	grace, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	err = errors.Join(err, server.Shutdown(grace), s.release())
	if serveErr := <-served; !errors.Is(serveErr, http.ErrServerClosed) {
		err = errors.Join(err, serveErr)
	}
	return err
}

// slowUpstream stands in for a database or another service.
func slowUpstream(delay time.Duration) func(context.Context, string) ([]byte, error) {
	return func(ctx context.Context, name string) ([]byte, error) {
		select {
		case <-time.After(delay):
			return fmt.Appendf(nil, "report %q, made at %s\n", name, time.Now().Format(time.RFC3339Nano)), nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
