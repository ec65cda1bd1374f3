package main

import (
	"errors"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/remote"
	"github.com/thermos-cache/thermos/internal/text/advice"
)

// errEnough ends a walk early, and is no failure.
var errEnough = errors.New("enough entries")

// survey calls each for every entry that the filter flags select, behind a progress bar.
func (c *call) survey(v *view, each func(thermos.Info)) error {
	f, err := c.filter()
	if err != nil {
		return err
	}
	p := newProgress("reading", v.expected(f))
	defer p.end()
	return v.walk(f, p, func(info thermos.Info) error { each(info); return nil })
}

// walk calls each for every entry that f selects. If it misses any, the command fails at its end.
func (v *view) walk(f filter, p *progress, each func(thermos.Info) error) error {
	err := v.WalkInfos(f.scope(), func(info thermos.Info) error {
		p.step()
		if !f.matches(info.Key) {
			return nil
		}
		return each(info)
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return v.noteGap(err)
}

// expected returns the number of entries that a walk for f will meet, or -1 if that is not known.
func (v *view) expected(f filter) int {
	if f.scope() != "" {
		return -1
	}
	return v.opening
}

// noteGap takes the error of a walk, and returns it unless it only means that entries were left out.
func (v *view) noteGap(err error) error {
	switch {
	case errors.Is(err, thermos.ErrIncomplete):
		v.gap = reword(err)
	case errors.Is(err, remote.ErrGone):
		v.gap = advice.Add(errors.New("the result is not complete: the owner stopped serving"), "Try again.")
	case err != nil || v.files == nil:
		return reword(err)
	default:
		if lost := int(v.files.Stats().Damaged); lost > 0 {
			v.gap = finding(entries(lost) + ` could not be read; "thermos check" names the damage`)
		} else if len(v.files.Recovery().Faults) > 0 {
			v.gap = finding(`the cache has faults, so entries may be missing; "thermos check" names them`)
		}
	}
	return nil
}
