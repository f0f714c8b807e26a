package ledgerclient

import (
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"
)

// rereadTokenAfter is how long a token is used before its file is read again.
const rereadTokenAfter = 10 * time.Second

// tokenTransport adds a bearer token from a file to each request. Without a file, it adds nothing.
type tokenTransport struct {
	next   http.RoundTripper
	file   string
	cached atomic.Pointer[cachedToken]
}

type cachedToken struct {
	header string
	readAt time.Time
}

// header returns the value of the Authorization header, which is empty if there is no file.
func (t *tokenTransport) header() (string, error) {
	if t.file == "" {
		return "", nil
	}
	cached := t.cached.Load()
	if cached != nil && time.Since(cached.readAt) <= rereadTokenAfter {
		return cached.header, nil
	}
	content, err := os.ReadFile(t.file)
	if err != nil {
		return "", err
	}
	header := "Bearer " + strings.TrimSpace(string(content))
	t.cached.Store(&cachedToken{header: header, readAt: time.Now()})
	return header, nil
}

func (t *tokenTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	header, err := t.header()
	if err != nil {
		return nil, err
	}
	if header != "" {
		req = req.Clone(req.Context())
		req.Header.Set("Authorization", header)
	}
	return t.next.RoundTrip(req)
}
