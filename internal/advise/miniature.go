package advise

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/record"
)

const (
	smallestCache  = 1 << 20
	valuesPerCache = 8
	largestValue   = 512 << 20

	keySize       = 10 // bytes of a key in the replay: the family and the id
	entryOverhead = 36 // bytes that an entry takes beside its key and value, about

	// expireEvery is how often, by the recording's clock, entries are removed that are due. A cache's own timer runs by the real one.
	expireEvery = 100 * time.Millisecond
)

// A scale says how a cache is made small. Only one key in oneIn is replayed. If the cache is then still large,
// its entries are few and large, and each is made smaller too. If a quarter of it is less than any cache
// can be, each is made larger.
type scale struct {
	oneIn  int64
	shrink float64 // 1/4 or more
}

func scaleOf(h record.Header) scale {
	const tooLarge, shrunk, least = 16 << 20, 8 << 20, 4 * smallestCache
	switch sampled := h.MaxMemory / h.OneIn; {
	case sampled > tooLarge:
		return scale{h.OneIn, float64(sampled) / shrunk}
	case sampled < least && h.OneIn > 1:
		return scale{h.OneIn, float64(sampled) / least}
	}
	return scale{h.OneIn, 1}
}

func (s scale) memory(real int64) int64 { return int64(float64(real/s.oneIn) / s.shrink) }

// value returns the length of the value with which an entry takes its share of the memory.
func (s scale) value(size int64) int64 {
	return max(int64(float64(size+entryOverhead)/s.shrink)-entryOverhead-keySize, 0)
}

// A miniature is a real cache that stands for a larger one, and runs by the recording's clock.
type miniature struct {
	stands thermos.Settings // for a cache with these
	scale  scale
	cache  *thermos.Cache
	header record.Header
	lfu    bool // the recorded cache's policy counts heat as LFU does

	now       atomic.Int64 // Unix milliseconds
	expiredAt time.Duration
	deadlines bool // some entry has had one

	progress
	residents int64 // their bytes in the recorded cache
	misses    tally
	refilled  [256]uint64 // by id: the keys whose last read missed only here
	refused   int64       // writes that found no room
	zeros     []byte
	value     []byte
}

func openMiniature(dir string, h record.Header, present, stands thermos.Settings, zeros []byte) (*miniature, error) {
	m := &miniature{stands: stands, scale: scaleOf(h), header: h, zeros: zeros, progress: progress{stride: firstStride}}
	m.lfu = present.Policy == thermos.AllKeysLFU || present.Policy == thermos.VolatileLFU
	m.now.Store(h.Start)
	var err error
	m.cache, err = thermos.Open(dir, thermos.Options{
		MaxMemory: max(m.scale.memory(stands.MaxMemory), smallestCache), Policy: stands.Policy, Samples: stands.Samples,
		LFULogFactor: zeroIsOff(stands.LFULogFactor), LFUDecayTime: zeroIsOff(stands.LFUDecayTime),
		SyncInterval: thermos.Off, Now: func() time.Time { return time.UnixMilli(m.now.Load()) },
	})
	return m, err
}

func zeroIsOff[T int | time.Duration](setting T) T {
	if setting == 0 {
		return thermos.Off
	}
	return setting
}

// filled reports whether the cache has run out of room.
func (m *miniature) filled() bool { return m.refused > 0 || m.cache.Stats().Evicted > 0 }

func (m *miniature) play(events []record.Event) error {
	for i := range events {
		e := &events[i]
		if !m.begun && e.Op != record.Resident {
			m.begin()
		}
		if err := m.advance(e); err != nil {
			return err
		}
		if err := m.apply(e); err != nil {
			return fmt.Errorf("replaying under %v: %w", m.stands.Policy, err)
		}
		if e.Op == record.Read || e.Op == record.ReadAbsent {
			m.countRead()
		}
	}
	return nil
}

func (m *miniature) advance(e *record.Event) error {
	m.now.Store(m.header.Start + (e.At - e.Idle).Milliseconds())
	if !m.deadlines || e.At-m.expiredAt < expireEvery {
		return nil
	}
	m.expiredAt = e.At
	_, err := m.cache.ExpireNow()
	return err
}

func (m *miniature) apply(e *record.Event) (err error) {
	var room [keySize]byte
	key := string(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint16(room[:0], uint16(e.Family)), e.ID))
	switch e.Op {
	case record.Read:
		return m.read(key, e)
	case record.ReadAbsent:
		m.misses.add(e.ID)
		_, err = m.cache.Touch(key)
	case record.Useless:
		m.reject(e.ID)
	case record.Touch:
		_, err = m.cache.Touch(key)
	case record.Resident:
		return m.preload(key, e)
	case record.Set:
		return m.write(key, e)
	case record.Add:
		return m.write(key, e, thermos.IfAbsent())
	case record.Replace:
		return m.write(key, e, thermos.IfPresent())
	case record.Expire:
		return m.expire(key, e.TTL)
	case record.Delete:
		_, err = m.cache.Delete(key)
	case record.ClearFamily:
		_, err = m.cache.DeletePrefix(key[:2])
	case record.Clear:
		err = m.cache.Clear()
	}
	return err
}

// read stores a value that the recorded cache had and this one lacks, as the program would have.
func (m *miniature) read(key string, e *record.Event) error {
	refilled := &m.refilled[e.ID%uint64(len(m.refilled))]
	*refilled = 0
	var err error
	m.value, err = m.cache.AppendGet(m.value[:0], key) // not Touch, since the adaptive policy steers by the count of hits
	if !errors.Is(err, thermos.ErrNotFound) {
		return err
	}
	m.misses.add(e.ID)
	if !e.Hit {
		return nil
	}
	*refilled = e.ID
	return m.write(key, e)
}

// reject turns a key's last read into a miss, unless it was one here already.
func (m *miniature) reject(id uint64) {
	if m.refilled[id%uint64(len(m.refilled))] != id {
		m.misses.add(id)
	}
}

// preload stores an entry as of its last use, and reads it about as often as its heat says.
func (m *miniature) preload(key string, e *record.Event) error {
	const newLFU, most = 5, 100
	m.residents += e.Size + entryOverhead
	resident, reads := *e, e.Heat
	if resident.TTL > 0 {
		resident.TTL += e.Idle
	}
	if m.lfu {
		steps := max(e.Heat-newLFU, 0)
		reads = steps + steps*(steps-1)*min(m.header.LFULogFactor, most)/2
	}
	err := m.write(key, &resident)
	for i := 0; i < min(reads, most) && err == nil; i++ {
		_, err = m.cache.Touch(key)
	}
	return err
}

func (m *miniature) expire(key string, ttl time.Duration) (err error) {
	if ttl == 0 {
		_, err = m.cache.Persist(key)
		return err
	}
	m.deadlines = true
	_, err = m.cache.Expire(key, ttl)
	return err
}

func (m *miniature) write(key string, e *record.Event, conditions ...thermos.SetOption) error {
	if e.Size > min(m.stands.MaxMemory/valuesPerCache, largestValue) {
		_, err := m.cache.Delete(key) // the old value is out of date
		return err
	}
	expiry := thermos.WithTTL(thermos.NoExpiry)
	if e.TTL > 0 {
		expiry, m.deadlines = thermos.WithTTL(e.TTL), true
	}
	if e.Keep {
		if _, err := m.cache.Deadline(key); err == nil {
			expiry = thermos.KeepTTL()
		}
	}
	value := m.zeros[:min(m.scale.value(e.Size), m.cache.Settings().MaxMemory/valuesPerCache)]
	var room [2]thermos.SetOption
	switch err := m.cache.Set(key, value, append(append(room[:0], expiry), conditions...)...); {
	case errors.Is(err, thermos.ErrFull) && !errors.Is(err, syscall.ENOSPC):
		m.refused++
	case !errors.Is(err, thermos.ErrExists) && !errors.Is(err, thermos.ErrNotFound):
		return err
	}
	return nil
}
