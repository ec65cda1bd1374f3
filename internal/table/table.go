// Package table keeps Go values of one type in any backend: with their shape, their tags
// and perhaps a secret around them, and the hottest also decoded on the heap.
package table

import (
	"context"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/codec"
	"github.com/thermos-cache/thermos/internal/load"
)

// A Config is the root package's TableOptions, checked. K is a string or an integer.
type Config[K comparable, V any] struct {
	Name         string
	Load         func(ctx context.Context, key K) (V, error)
	LoadMany     func(ctx context.Context, keys []K) (map[K]V, error)
	TTL          func(key K, v V) time.Duration
	RefreshAhead time.Duration
	MissingTTL   time.Duration
	Tags         func(key K, v V) []string
	Codec        codec.Typed[V]
	Version      string
	Decoded      int
	Secret       []byte
}

// A Table is what the root package's Table does its work with. That documents the methods.
type Table[K comparable, V any] struct {
	store   backend.Store
	decoded *hottest[K, V] // nil for none
	figures figures

	config    Config[K, V]
	env       backend.Env
	keyPrefix string // of the entries, with the separator
	shape     uint64
	secret    *secret // nil for none
	marks     *marks
	sweeper   *sweeper
	loader    *load.Loader[K, V]    // nil without a source
	refresher *load.Refresher[K, V] // nil for none
}

// New returns a Table. It goes on with a sweep that an earlier process has left undone.
func New[K comparable, V any](store backend.Store, config Config[K, V]) (*Table[K, V], error) {
	t := &Table[K, V]{store: store, config: config, env: store.Env(), shape: config.Codec.Shape(config.Version)}
	t.keyPrefix = StoredKey{Table: config.Name, Kind: PlainKey}.String()
	if config.Secret != nil {
		var err error
		t.secret, err = newSecret(config.Secret, config.Name)
		if err != nil {
			return nil, err
		}
		t.keyPrefix = StoredKey{Table: config.Name, Kind: HashedKey}.String()
	}
	t.marks = newMarks(store, config.Name)
	t.sweeper = newSweeper(t.marks)
	t.marks.onGrowth = t.sweeper.lookForUnusedMarks
	if config.Decoded > 0 {
		t.decoded = newHottest[K, V](config.Decoded, config.Tags != nil)
	}
	if config.Load != nil || config.LoadMany != nil {
		t.loader = &load.Loader[K, V]{
			Store: store, Format: format[K, V]{t}, One: config.Load, Many: config.LoadMany, Observe: t.figures.observeLoad,
		}
		t.refresher = load.NewRefresher(t.loader, config.RefreshAhead)
	}
	t.sweeper.resume()
	return t, nil
}

// storedKey returns the backend's key for a caller's.
func (t *Table[K, V]) storedKey(key K) string {
	var text string
	switch v := reflect.ValueOf(key); {
	case v.CanInt():
		text = strconv.FormatInt(v.Int(), 10)
	case v.CanUint():
		text = strconv.FormatUint(v.Uint(), 10)
	default:
		text = v.String()
	}
	if t.secret != nil {
		text = t.secret.hashKey(text)
	}
	return t.keyPrefix + text
}

// ownKey returns a key that may be kept: a string's copy shares no memory with a buffer of the caller's.
func ownKey[K comparable](key K) K {
	if v := reflect.ValueOf(&key).Elem(); v.Kind() == reflect.String {
		v.SetString(strings.Clone(v.String()))
	}
	return key
}

// Invalidate ends the entries that have any of the tags, and every remembered miss.
func (t *Table[K, V]) Invalidate(ctx context.Context, tags []string) error {
	if err := ctx.Err(); err != nil || len(tags) == 0 {
		return err
	}
	if err := t.marks.invalidate(ctx, t.marksOf(tags)); err != nil {
		return err
	}
	if !t.store.Evicts(ctx) {
		t.sweeper.schedule(ctx)
	}
	return nil
}

// Clear ends every entry.
func (t *Table[K, V]) Clear(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if _, err := t.store.Delete(ctx, t.marks.key(tableMark)); err != nil {
		return err
	}
	t.sweeper.schedule(ctx)
	return nil
}
