package mcp

import (
	"bytes"
	"crypto/rand"
	"net/url"
	"slices"
	"sync"

	"irbudget.dev/irbudget/internal/classify"
)

// legacySession is a session of MCP 2024-11-05. Its stream announces an endpoint, requests are posted to that endpoint, and
// every response comes on the stream.
type legacySession struct {
	session session
	toAgent *relay
	// realQuery is the endpoint's query as the server announced it.
	realQuery string
}

// send puts a JSON-RPC message on the session's stream, which is the only place where its client reads responses.
func (s *legacySession) send(line []byte) {
	event := slices.Concat([]byte("event: message\ndata: "), line, []byte("\n"))
	_ = s.toAgent.insert(event) // If this fails, the agent has gone.
}

// legacySessions holds the open sessions by their id, which is the endpoint that the agent knows.
type legacySessions struct {
	byEndpoint sync.Map
}

func endpointKey(req *classify.Request, path, query string) string {
	return req.Host.String() + path + "?" + query
}

// find returns the session that a request is posted to, or nil.
func (l *legacySessions) find(req *classify.Request) *legacySession {
	found, _ := l.byEndpoint.Load(endpointKey(req, req.Path.Escaped, req.Query))
	s, _ := found.(*legacySession)
	return s
}

// open registers the session that an endpoint event announces, and returns the event to pass on.
//
// With hideID, the agent gets a made-up query in place of the server's session id. Another agent that learned the real id could
// post a request whose error would pass for this agent's, and so cancel a charge.
func (l *legacySessions) open(req *classify.Request, from *stream, toAgent *relay, rawEvent []byte, hideID bool) []byte {
	announced := parseEvent(rawEvent).data
	base := &url.URL{Path: req.Path.Escaped}
	endpoint, err := base.Parse(string(announced))
	if err != nil {
		return rawEvent
	}
	query := endpoint.RawQuery
	beforeQuery, _, hasQuery := bytes.Cut(announced, []byte("?"))
	if hideID && hasQuery && query != "" {
		query = "sessionId=" + rand.Text()
		from.private = true
		rawEvent = bytes.Replace(rawEvent, announced, slices.Concat(beforeQuery, []byte("?"+query)), 1)
	}
	from.session.id = endpointKey(req, endpoint.EscapedPath(), query)
	l.byEndpoint.Store(from.session.id, &legacySession{session: from.session, toAgent: toAgent, realQuery: endpoint.RawQuery})
	return rawEvent
}

func (l *legacySessions) close(s session) {
	l.byEndpoint.Delete(s.id)
}
