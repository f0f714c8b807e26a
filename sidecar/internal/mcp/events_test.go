package mcp

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
)

func relayed(from io.Reader) (out string, data []string) {
	var buffer bytes.Buffer
	r := &relay{out: &buffer}
	// The error is always io.EOF.
	_ = r.copy(from, new(eventSplitter).boundary, func(raw []byte) []byte {
		if e := parseEvent(raw); len(e.data) > 0 {
			data = append(data, string(e.data))
		}
		return raw
	})
	return buffer.String(), data
}

func TestEventsWithEveryLineEnding(t *testing.T) {
	oversized := strings.Repeat("x", 2*httpproxy.MaxReplyBytes)
	for _, end := range []string{"\n", "\r", "\r\n"} {
		stream := strings.ReplaceAll(": ping\nid: 1\ndata: a\n: note\ndata:b\n\ndata: "+oversized+"\n\n\ndata: c\n\ndata: cut", "\n", end)
		if out, data := relayed(strings.NewReader(stream)); out != stream || !slices.Equal(data, []string{"a\nb", "c"}) {
			t.Errorf("with %q, the events are %.40q", end, data)
		}
	}
}

// FuzzEvents requires the same bytes out, and the same events, however a stream is cut up.
func FuzzEvents(f *testing.F) {
	f.Add("event: message\r\ndata: {}\r\n\r\n: ping\rdata: 1\n\n")
	f.Fuzz(func(t *testing.T, stream string) {
		whole, events := relayed(strings.NewReader(stream))
		cut, again := relayed(iotest.OneByteReader(strings.NewReader(stream)))
		if whole != stream || cut != stream || !slices.Equal(events, again) {
			t.Fatalf("%q and %q", events, again)
		}
	})
}
