package write

import (
	"context"
	"errors"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A large value is written a chunk at a time, and published by its small record. All of it goes
// through one writer, so that a log which a power cut has shortened never has that record
// without the chunks. From bulkFrom bytes on that is a writer which no small write uses.
const bulkFrom = 64 << 10

// errAbandoned means that the chunks written so far are gone.
var errAbandoned = errs.Explain(errs.ErrChanged, "the cache was cleared, or ran out of room, while the value was being written")

// An upload is a large value on its way.
type upload struct {
	*put
	size   int    // of the whole value, or as much as is known of that
	data   []byte // that is yet to be written
	last   bool   // nothing comes after that
	yields bool   // it lets others have the writer between its chunks

	blob     store.Blob
	started  bool
	in       segment.Class
	lastAt   int         // the offset of the last chunk
	lastPos  segment.Pos // its place in the log
	credit   int64       // bytes of the value that it replaces, which it may take beyond the budget
	finished bool
}

// setLarge starts again if the upload was abandoned, since it still has the bytes.
func (d *Driver) setLarge(ctx context.Context, p *put, value []byte) error {
	w, size, limit := d.own(), int64(len(value)), d.budget.Plan().Target
	if size >= bulkFrom {
		w = d.bulk()
	}
	if size >= min(bulkFrom, limit/smallShare) {
		ticket := ticket{admission: &d.values}
		defer ticket.release()
		if err := ticket.extend(ctx, size, limit/valuesShare); err != nil {
			return err
		}
	}
	if pool := d.store.Arena().Pool; size > int64(pool.WantedSize()) {
		pool.Expect(size)
		defer pool.Expect(-size)
	}
	const tries = 8
	for range tries {
		up := upload{put: p, size: len(value), data: value, last: true, yields: size >= min(bulkFrom, limit/smallShare)}
		err := d.run(ctx, w, up.attempt)
		up.abandon(w)
		if !errors.Is(err, errAbandoned) {
			return err
		}
	}
	return d.budget.Full()
}

// attempt writes all of data, and after the last of that the record.
func (up *upload) attempt(w *reclaim.Worker) (n need.Need, err error) {
	if !up.started {
		n, err = up.start(w)
	}
	for n == nil && err == nil && len(up.rest()) > 0 {
		n, err = up.appendChunk(w)
		if n == nil && w.Owes() {
			n = up.driver.room.Pace(w)
		}
		if n == nil && err == nil && len(up.rest()) > 0 && (up.yields && w.Wanted() || up.driver.store.Closed()) {
			return need.Turn{}, nil
		}
	}
	if n == nil && err == nil && up.last {
		n, err = up.publish(w)
	}
	return n, err
}

// start refuses at once what would be refused at the end, and chooses the class.
func (up *upload) start(w *reclaim.Worker) (n need.Need, err error) {
	n = w.With(up.key.Hash, func(tx store.Tx) (n need.Need) {
		var old store.Entry
		_, n, err = up.consider(tx, &old)
		if n != nil || err != nil {
			return n
		}
		up.in = up.class(w, &old, segment.CostOf(len(up.name)+up.size, false))
		// The slack has room for both values. A larger one must fit beside the old.
		if most := 2 * up.driver.store.Arena().Pool.Unit(); old.Record.Found() && int64(up.size) <= most {
			up.credit = min(int64(old.Footprint()), most)
		}
		tx.PrefetchBlob(&old)
		keyLen := 0
		if !store.IsShort(up.name) {
			keyLen = len(up.name)
		}
		up.blob, up.started = tx.StartUpload(up.key.Hash, keyLen), true
		return nil
	})
	return n, err
}

// rest returns what is yet to be written of a long key, and after that of data.
func (up *upload) rest() []byte {
	if at := up.blob.Len(); at < up.blob.KeyLen() {
		return mem.Bytes(up.name)[at:]
	}
	return up.data
}

func (up *upload) appendChunk(w *reclaim.Worker) (need.Need, error) {
	room, rest := up.driver.room, up.rest()
	chunk := rest[:min(len(rest), w.Log(up.in).ChunkSize()-store.ChunkOverhead)]
	req := reclaim.Request{Hash: up.key.Hash, Class: up.in, Bytes: len(chunk) + store.ChunkOverhead, Entries: 1}
	if int64(up.blob.Len()+len(chunk)) > up.credit {
		req.Growth = int64(req.Bytes)
	}
	uploading := false
	n := w.With(up.key.Hash, func(tx store.Tx) need.Need {
		uploading = tx.Range().Uploading(up.blob)
		return nil
	})
	if n == nil && !uploading {
		return nil, errAbandoned
	}
	if n == nil {
		n = room.Admit(w, &req)
	}
	at, pos := up.blob.Len(), segment.Pos(0)
	if n == nil {
		pos, n = w.AppendChunk(&up.blob, chunk, up.in)
	}
	if n != nil {
		return n, nil
	}
	if at >= up.blob.KeyLen() {
		up.data = up.data[len(chunk):]
	}
	up.lastAt, up.lastPos, w.Effort = at, pos, reclaim.Effort{}
	room.Wrote(w, up.key.Hash, store.ChunkCost(len(chunk)))
	return nil, nil
}

func (up *upload) publish(w *reclaim.Worker) (n need.Need, err error) {
	descriptor, final := up.blob.Descriptor(), *up.put
	final.draft.Flags, final.draft.Value = up.draft.Flags|segment.Chunked, descriptor[:]
	n = w.With(up.key.Hash, func(tx store.Tx) (n need.Need) {
		var old store.Entry
		var status store.Status
		status, n, err = final.consider(tx, &old)
		if n != nil || err != nil {
			return n
		}
		if !tx.Range().Uploading(up.blob) {
			err = errAbandoned
			return nil
		}
		// The key has changed class meanwhile. A power cut must not keep this record, which overrules a synced one, without its chunks.
		if a := up.driver.store.Arena(); status != store.Absent && old.Class() != up.in && a.Logs.Guarded() {
			n = a.SyncFor(w.Log(up.in).ID(), up.lastPos)
		}
		if n == nil {
			n = final.commit(w, tx, &old, status)
		}
		up.finished = n == nil
		if up.finished {
			tx.EndUpload(up.blob)
		}
		return n
	})
	return n, err
}

// abandon frees the room of an upload that has failed. If the cache is closing, Close does.
func (up *upload) abandon(w *writer) {
	if !up.started || up.finished {
		return
	}
	_ = up.driver.run(context.Background(), w, func(w *reclaim.Worker) (need.Need, error) {
		n := w.With(up.blob.Owner, func(tx store.Tx) need.Need {
			tx.Abandon(up.blob)
			return nil
		})
		if n == nil {
			w.DropChunks(up.blob, up.lastAt, up.blob.Len()) // it may have come after the cleaner dropped the others
		}
		return n, nil
	})
}
