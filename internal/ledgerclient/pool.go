package ledgerclient

import (
	"slices"
	"sync"
	"time"

	"irbudget.dev/irbudget/internal/line"
)

const (
	// maxLines bounds the calls in flight. Further calls wait.
	maxLines = 32
	// lineLifetime ends a line before the token that opened it expires.
	lineLifetime = 5 * time.Minute
)

// linePool keeps open lines between calls. A call has a line to itself until it is answered.
type linePool struct {
	// slots holds one value for each call in flight.
	slots chan struct{}

	mu sync.Mutex
	// idle is in order of use, with the most recent line last.
	idle []*pooledLine
}

type pooledLine struct {
	*line.Conn
	replica  string
	openedAt time.Time
	usedAt   time.Time
}

// take removes and returns an idle line to the replica, or nil. It closes lines that are too old or lead elsewhere.
func (p *linePool) take(replica string, now time.Time) *pooledLine {
	p.drop(func(l *pooledLine) bool {
		return l.replica != replica || now.Sub(l.usedAt) > line.IdleFor || now.Sub(l.openedAt) > lineLifetime
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.idle) - 1
	if last < 0 || p.idle[last].replica != replica {
		return nil
	}
	l := p.idle[last]
	p.idle = p.idle[:last]
	return l
}

func (p *linePool) put(l *pooledLine) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, l)
}

// drop closes the idle lines that are unwanted.
func (p *linePool) drop(unwanted func(*pooledLine) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(l *pooledLine) bool {
		if !unwanted(l) {
			return false
		}
		go l.Close() // Closing a TLS connection writes to it, which may block.
		return true
	})
}
