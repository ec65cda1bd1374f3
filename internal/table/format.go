package table

import (
	"cmp"
	"context"
	"slices"

	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/load"
)

// A format is a Table as its loader sees it.
type format[K comparable, V any] struct{ *Table[K, V] }

// Decode checks the marks of another's load too, since the caller may have come after an Invalidate that the load began before.
func (f format[K, V]) Decode(ctx context.Context, w load.Want[K], it backend.Item, recent bool) (v V, err error) {
	e, r := f.parse(&it)
	if r == missOtherShape {
		f.confirm(ctx, w.Name, &e, &it)
	}
	if r != hit || !recent && !f.confirm(ctx, w.Name, &e, &it) {
		return v, load.ErrUnusable
	}
	v, r = f.decode(&e, w.Name)
	switch {
	case r == hit:
		return v, nil
	case e.Missing && r != missUnreadable:
		return v, backend.ErrNotFound
	}
	return v, load.ErrUnusable
}

// Prepare reads the table's mark, and the log if an Invalidate can concern the load.
func (f format[K, V]) Prepare(ctx context.Context) func([]*load.Answer[K, V]) {
	b := &batch[K, V]{Table: f.Table, watched: []markName{tableMark}}
	if f.config.Tags != nil || f.config.MissingTTL > 0 {
		b.watched = append(b.watched, logMark)
	}
	b.before, b.err = f.marks.obtain(ctx, b.watched...)
	return func(answers []*load.Answer[K, V]) { b.encode(ctx, answers) }
}

// A batch makes entries of the answers to one call of the source.
type batch[K comparable, V any] struct {
	*Table[K, V]
	watched       []markName
	before, after map[markName]mark // the watched marks
	tags          map[markName]mark
	err           error // why some of those are lacking
}

func (b *batch[K, V]) encode(ctx context.Context, answers []*load.Answer[K, V]) {
	tags := make([][]markName, len(answers))
	for i, a := range answers {
		if a.Err == nil {
			tags[i] = b.tagsOf(a.Key, a.Value)
		}
	}
	if b.err == nil && len(answers) > 0 {
		b.readMarks(ctx, slices.Concat(tags...))
	}
	for i, a := range answers {
		if a.Err == nil {
			b.encodeValue(ctx, a, tags[i])
		} else {
			b.encodeMiss(a)
		}
	}
}

// readMarks reads the log only once it has the tags' marks.
func (b *batch[K, V]) readMarks(ctx context.Context, tags []markName) {
	slices.Sort(tags)
	var tagsErr, afterErr error
	b.tags, tagsErr = b.marks.obtain(ctx, slices.Compact(tags)...)
	b.after, afterErr = b.marks.read(ctx, b.watched...)
	b.err = cmp.Or(tagsErr, afterErr)
}

// unchanged returns a ref to a watched mark, which has no id if the mark has changed during the load.
func (b *batch[K, V]) unchanged(name markName) ref {
	if id := b.before[name].id; id == b.after[name].id {
		return ref{name, id}
	}
	return ref{name: name}
}

func (b *batch[K, V]) encodeValue(ctx context.Context, a *load.Answer[K, V], tags []markName) {
	payload, err := b.config.Codec.Encode(a.Name, a.Value)
	if err != nil {
		a.Unsaved = err
		return
	}
	refs := []ref{b.unchanged(tableMark)}
	during := window{b.before[logMark], b.after[logMark]}
	for _, tag := range tags {
		r := ref{name: tag}
		if its, ok := b.tags[tag]; ok && b.marks.spares(ctx, during, tag, its) {
			r.id = its.id
		}
		refs = append(refs, r)
	}
	terms, store := b.termsOf(a.Key, a.Value)
	b.finish(a, payload, refs, terms, store)
}

func (b *batch[K, V]) encodeMiss(a *load.Answer[K, V]) {
	var refs []ref
	for _, name := range b.watched {
		refs = append(refs, b.unchanged(name))
	}
	b.finish(a, nil, refs, backend.Terms{TTL: b.config.MissingTTL}, b.config.MissingTTL > 0)
}

// finish sets an answer's write. An entry that would not hold is for the waiting callers alone.
func (b *batch[K, V]) finish(a *load.Answer[K, V], payload []byte, refs []ref, terms backend.Terms, store bool) {
	missing := a.Err != nil
	data, err := b.assemble(a.Name, payload, missing, refs)
	if err != nil {
		a.Unsaved = err
		return
	}
	a.Write = backend.PutBytes(data, terms)
	a.Missing = missing
	ended := slices.ContainsFunc(refs, func(r ref) bool { return r.id == 0 })
	if ended || !store {
		a.Action = backend.Keep
	}
	if ended && store {
		a.Unsaved = b.err
	}
}
