package mcp

import "bytes"

// event is one server-sent event.
type event struct {
	name string
	id   string
	data []byte
}

func isLineEnd(r rune) bool {
	return r == '\n' || r == '\r'
}

func parseEvent(raw []byte) event {
	var e event
	for line := range bytes.FieldsFuncSeq(raw, isLineEnd) {
		field, value, _ := bytes.Cut(line, []byte(":"))
		field = bytes.TrimPrefix(field, []byte("\ufeff"))
		value = bytes.TrimPrefix(value, []byte(" "))
		switch string(field) {
		case "event":
			e.name = string(value)
		case "id":
			e.id = string(value)
		case "data":
			e.data = append(e.data, value...)
			e.data = append(e.data, '\n')
		}
	}
	e.data = bytes.TrimSuffix(e.data, []byte("\n"))
	return e
}

// eventSplitter cuts a stream into units for a relay. A unit ends at a blank line, or after a comment that stands alone, because
// such a comment keeps the stream alive and must not wait. Lines may end in CR, LF or both.
type eventSplitter struct {
	afterCR   bool
	inLine    bool
	inEvent   bool
	inComment bool
}

// boundary is a boundaryFunc. It must be given every byte of the stream once, in order.
func (s *eventSplitter) boundary(chunk []byte) int {
	for i, b := range chunk {
		endsCRLF := s.afterCR && b == '\n'
		s.afterCR = b == '\r'
		switch {
		case !isLineEnd(rune(b)):
			if b == ':' && !s.inEvent && !s.inLine {
				s.inComment = true
			}
			s.inLine = true
			s.inEvent = !s.inComment
		case endsCRLF && s.inEvent:
			// The CR has already ended this line.
		case s.inLine && s.inEvent:
			s.inLine = false
		default:
			*s = eventSplitter{afterCR: s.afterCR}
			return i + 1
		}
	}
	return 0
}
