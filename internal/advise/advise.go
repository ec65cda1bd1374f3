// Package advise replays a recording through real caches in miniature, and says why reads
// missed and what another size or policy would do.
package advise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/record"
)

// Multiples returns the sizes that are estimated, as multiples of the recorded one.
func Multiples() []float64 { return []float64{0.25, 0.5, 1, 2, 4, 8} }

// ErrNoReads is a recording from which no hit ratio can be told.
var ErrNoReads = errors.New("the recording holds no read")

// batchSize is the events that each miniature plays before the next ones are read.
const batchSize = 4 << 10

// Run reads a recording to its end, or as far as it is whole. It keeps the caches in a
// temporary folder, which it removes. Neither that nor its memory grows with the recording.
func Run(ctx context.Context, in io.Reader) (*Report, error) {
	var policies []thermos.Policy
	for policy := thermos.AllKeysAdaptive; policy <= thermos.NoEviction; policy++ {
		policies = append(policies, policy)
	}
	return RunWith(ctx, in, policies)
}

// RunWith is Run that tries only some policies beside the recorded one.
func RunWith(ctx context.Context, in io.Reader, policies []thermos.Policy) (_ *Report, err error) {
	reader, err := record.NewReader(in)
	if err != nil {
		return nil, err
	}
	present, err := settingsOf(reader.Header)
	if err != nil {
		return nil, err
	}
	r := replay{reader: reader, present: present, history: record.NewHistory()}
	defer func() { err = cmp.Or(err, r.close()) }()
	if err := r.open(candidates(present, policies)); err != nil {
		return nil, err
	}
	if err := r.run(ctx); err != nil {
		return nil, err
	}
	if r.seen.reads == 0 && r.cut != nil {
		return nil, fmt.Errorf("%w, and holds no read before that", r.cut)
	}
	if r.seen.reads == 0 {
		return nil, ErrNoReads
	}
	return r.report(), nil
}

func settingsOf(h record.Header) (thermos.Settings, error) {
	policy, err := thermos.ParsePolicy(h.Policy)
	if err != nil {
		return thermos.Settings{}, fmt.Errorf("the recorded cache has the policy %.40q, which this release does not know", h.Policy)
	}
	return thermos.Settings{
		MaxMemory: h.MaxMemory, Policy: policy, Samples: h.Samples, LFULogFactor: h.LFULogFactor, LFUDecayTime: h.LFUDecayTime,
	}, nil
}

// A replay is one run through a recording.
type replay struct {
	reader  *record.Reader
	present thermos.Settings
	history *record.History
	seen    observed
	cut     error // why the recording was not read to its end

	dir        string
	miniatures []*miniature
}

// candidates returns the present policy at each size that a cache can have, and then the other policies at the present size.
func candidates(present thermos.Settings, policies []thermos.Policy) (all []thermos.Settings) {
	for _, multiple := range Multiples() {
		s := present
		s.MaxMemory = int64(float64(present.MaxMemory) * multiple)
		if s.MaxMemory >= smallestCache {
			all = append(all, s)
		}
	}
	for _, policy := range policies {
		s := present
		s.Policy = policy
		if policy != present.Policy {
			all = append(all, s)
		}
	}
	return all
}

func (r *replay) open(all []thermos.Settings) (err error) {
	scale := scaleOf(r.reader.Header)
	var total, largest int64
	for _, s := range all {
		memory := max(scale.memory(s.MaxMemory), smallestCache)
		total, largest = total+memory, max(largest, memory)
	}
	r.dir, err = os.MkdirTemp(scratchDir(total), "thermos-advise-")
	if err != nil {
		return fmt.Errorf("the replay needs a temporary folder: %w", err)
	}
	zeros := make([]byte, largest/valuesPerCache)
	for i, s := range all {
		m, err := openMiniature(filepath.Join(r.dir, strconv.Itoa(i)), r.reader.Header, r.present, s, zeros)
		if err != nil {
			return fmt.Errorf("opening a cache for the replay: %w", err)
		}
		r.miniatures = append(r.miniatures, m)
	}
	return nil
}

func (r *replay) close() error {
	for _, m := range r.miniatures {
		_ = m.cache.Clear() // so that there is nothing to sync
		_ = m.cache.Close() // its files are of no more use
	}
	return os.RemoveAll(r.dir)
}

func (r *replay) run(ctx context.Context) error {
	batch := make([]record.Event, 0, batchSize)
	for ctx.Err() == nil {
		e, err := r.reader.Next()
		if errors.Is(err, record.ErrCut) {
			r.cut = err
		}
		if r.cut != nil || errors.Is(err, io.EOF) {
			return r.play(batch)
		}
		if err != nil {
			return err
		}
		cause := r.history.Apply(&e)
		r.seen.add(&e, cause)
		batch = append(batch, e)
		if len(batch) == batchSize {
			if err := r.play(batch); err != nil {
				return err
			}
			batch = batch[:0]
		}
	}
	return ctx.Err()
}

func (r *replay) play(batch []record.Event) error {
	errs := make([]error, len(r.miniatures))
	var playing sync.WaitGroup
	for i, m := range r.miniatures {
		playing.Go(func() { errs[i] = m.play(batch) })
	}
	playing.Wait()
	return cmp.Or(errs...)
}

// like returns the miniature of the recorded cache itself.
func (r *replay) like() *miniature {
	return r.miniatures[slices.IndexFunc(r.miniatures, func(m *miniature) bool { return m.stands == r.present })]
}
