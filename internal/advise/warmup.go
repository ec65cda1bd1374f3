package advise

import "math"

// A recording of a full cache begins with that cache's entries. Any other size or policy would have
// held others, and nothing says which. So a miniature's misses count only once it has warmed: when it
// has evicted half as many entries as it holds, or at the latest from the middle of the recording.
//
// That takes the reads before to be like those after. A progress keeps what is needed to judge that.
type progress struct {
	reads  int64
	stride int64   // reads in a stage
	stages []tally // the misses up to the end of each; ever fewer and longer ones, so that they take bounded memory

	begun    bool
	cold     bool  // it began with other entries than it would have held
	turnover int64 // the evictions and refusals before the first call
	warmAt   int64 // the reads by which it had warmed; 0 until then
}

const (
	firstStride = 16
	mostStages  = 64
)

// endStage notes the misses so far.
func (p *progress) endStage(misses *tally) {
	p.stages = append(p.stages, *misses)
	if len(p.stages) < mostStages {
		return
	}
	p.stride *= 2
	for i := range mostStages / 2 {
		p.stages[i] = p.stages[2*i+1]
	}
	p.stages = p.stages[:mostStages/2]
}

// warming returns the number of stages that do not count.
func (p *progress) warming() int {
	switch {
	case !p.cold:
		return 0
	case p.warmAt == 0:
		return len(p.stages) / 2
	}
	return min(int((p.warmAt+p.stride-1)/p.stride), len(p.stages)/2)
}

// missesBefore returns those of the first n stages.
func (p *progress) missesBefore(n int) (t tally) {
	if n > 0 {
		t = p.stages[n-1]
	}
	return t
}

// begin is for when the residents have been stored.
func (m *miniature) begin() {
	m.begun = true
	m.turnover = m.cache.Stats().Evicted + m.refused
	m.cold = m.turnover > 0 || 2*m.residents*m.header.OneIn > m.header.MaxMemory
}

// countRead is for after each read.
func (m *miniature) countRead() {
	m.reads++
	if m.reads%m.stride != 0 {
		return
	}
	m.endStage(&m.misses)
	if !m.cold || m.warmAt != 0 {
		return
	}
	if s := m.cache.Stats(); 2*(s.Evicted+m.refused-m.turnover) > s.Entries {
		m.warmAt = m.reads
	}
}

// missesAfter returns those that came after the first n stages.
func (m *miniature) missesAfter(n int) tally {
	late := m.misses
	for i, count := range m.missesBefore(n) {
		late[i] -= count
	}
	return late
}

// unevenness returns how much the gap between two miniatures' misses varies over the
// recording: the standard deviation among its eighths, in misses for each read.
func unevenness(a, b *progress) float64 {
	parts := min(8, len(a.stages))
	gapBefore := func(n int) float64 {
		own, other := a.missesBefore(n), b.missesBefore(n)
		return float64(own.sum() - other.sum())
	}
	var mean, squares float64
	for i := range parts {
		from, to := i*len(a.stages)/parts, (i+1)*len(a.stages)/parts
		gap := (gapBefore(to) - gapBefore(from)) / float64(int64(to-from)*a.stride)
		mean += gap / float64(parts)
		squares += gap * gap / float64(parts)
	}
	return math.Sqrt(max(squares-mean*mean, 0))
}
