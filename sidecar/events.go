package sidecar

import (
	"bytes"
	"io"
	"sync"
)

// maxMessageBytes bounds how much of a reply, or of one event, is read to learn an outcome.
const maxMessageBytes = 4 << 20

// event is one server-sent event.
type event struct {
	name, id string
	data     []byte
}

func parseEvent(raw []byte) (e event) {
	for line := range bytes.FieldsFuncSeq(raw, func(r rune) bool { return r == '\n' || r == '\r' }) {
		field, value, _ := bytes.Cut(line, []byte(":"))
		switch value = bytes.TrimPrefix(value, []byte(" ")); string(bytes.TrimPrefix(field, []byte("\ufeff"))) {
		case "event":
			e.name = string(value)
		case "id":
			e.id = string(value)
		case "data":
			e.data = append(append(e.data, value...), '\n')
		}
	}
	e.data = bytes.TrimSuffix(e.data, []byte("\n"))
	return e
}

// relay passes a stream on unit by unit, as each is complete, and lets other
// units be slipped in between.
type relay struct {
	out io.Writer
	// writing is held from the first byte of a unit to its last.
	writing   sync.Mutex
	pending   []byte
	oversized bool
}

func (r *relay) insert(unit []byte) error {
	r.writing.Lock()
	defer r.writing.Unlock()
	_, err := r.out.Write(unit)
	return err
}

// add takes the next piece of a unit. inspect sees a complete unit before it is
// passed on, and may replace it. One that is too large goes on unseen.
func (r *relay) add(piece []byte, complete bool, inspect func([]byte) []byte) (err error) {
	if !r.oversized {
		r.pending = append(r.pending, piece...)
		if !complete && len(r.pending) <= maxMessageBytes {
			return nil
		}
		if piece, r.pending = r.pending, nil; complete {
			piece = inspect(piece)
		}
		r.writing.Lock()
	}
	if len(piece) > 0 {
		_, err = r.out.Write(piece)
	}
	if r.oversized = !complete && err == nil; !r.oversized {
		r.writing.Unlock()
	}
	return err
}

// copy relays until from ends. boundary returns the length of the start of a
// chunk that completes a unit, or zero.
func (r *relay) copy(from io.Reader, boundary func([]byte) int, inspect func([]byte) []byte) error {
	buffer := buffers.Get()
	defer buffers.Put(buffer)
	for {
		n, readErr := from.Read(buffer)
		for chunk := buffer[:n]; len(chunk) > 0; {
			end := boundary(chunk)
			complete := end > 0
			if !complete {
				end = len(chunk)
			}
			if err := r.add(chunk[:end], complete, inspect); err != nil {
				return err
			}
			chunk = chunk[end:]
		}
		if readErr != nil {
			_ = r.add(nil, true, func(rest []byte) []byte { return rest }) // the read's error matters more
			return readErr
		}
	}
}

func lineBoundary(chunk []byte) int { return bytes.IndexByte(chunk, '\n') + 1 }

// eventBoundary ends a unit at a blank line, or after a lone comment, which keeps
// the stream alive. Lines may end in CR, LF or both.
func eventBoundary() func([]byte) int {
	var afterCR, inLine, inEvent, inComment bool
	return func(chunk []byte) int {
		for i, b := range chunk {
			continuesCR := afterCR && b == '\n'
			afterCR = b == '\r'
			switch {
			case b != '\n' && b != '\r':
				inComment = inComment || !inEvent && !inLine && b == ':'
				inLine, inEvent = true, !inComment
			case continuesCR && inEvent:
			case inLine && inEvent:
				inLine = false
			default:
				inLine, inEvent, inComment = false, false, false
				return i + 1
			}
		}
		return 0
	}
}
