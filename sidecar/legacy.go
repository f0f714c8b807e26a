package sidecar

import (
	"bytes"
	"crypto/rand"
	"net/url"
	"slices"
	"sync"

	"irbudget.dev/irbudget/internal/classify"
)

// legacySession is one of MCP 2024-11-05, where requests are posted to an
// endpoint that a stream announces, and every response comes on that stream.
type legacySession struct {
	session
	relay *relay
	// query is the endpoint's real one.
	query string
}

// legacySessions holds them by the endpoint that the agent knows.
type legacySessions struct{ byEndpoint sync.Map }

func endpointKey(req *classify.Request, path, query string) string {
	return req.Host.String() + path + "?" + query
}

func (l *legacySessions) find(req *classify.Request) *legacySession {
	found, _ := l.byEndpoint.Load(endpointKey(req, req.Path.Escaped, req.Query))
	s, _ := found.(*legacySession)
	return s
}

// announce registers an endpoint event's session, and returns the event to pass
// on. Where it may, it hides the session's id from the agent: another agent who
// knew it could post a request whose error would pass for this one's.
func (l *legacySessions) announce(req *classify.Request, from *stream, out *relay, raw []byte, mayHide bool) []byte {
	announced := parseEvent(raw).data
	endpoint, err := (&url.URL{Path: req.Path.Escaped}).Parse(string(announced))
	if err != nil {
		return raw
	}
	query := endpoint.RawQuery
	if base, _, ok := bytes.Cut(announced, []byte("?")); ok && mayHide && query != "" {
		query, from.private = "sessionId="+rand.Text(), true
		raw = bytes.Replace(raw, announced, slices.Concat(base, []byte("?"+query)), 1)
	}
	from.id = endpointKey(req, endpoint.EscapedPath(), query)
	l.byEndpoint.Store(from.id, &legacySession{from.session, out, endpoint.RawQuery})
	return raw
}
