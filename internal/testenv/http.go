package testenv

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// Tool counts the requests that reach it.
type Tool struct {
	*httptest.Server
	// CA is the PEM that verifies a tool with TLS.
	CA      []byte
	arrived atomic.Int64
}

// NewTool serves handler, or an empty success if that is nil.
func NewTool(t testing.TB, handler http.HandlerFunc) *Tool {
	tool := newTool(t, handler)
	tool.Start()
	return tool
}

// NewTLSTool is NewTool over HTTPS, with HTTP/2, as 127.0.0.1 and localhost.
func NewTLSTool(t testing.TB, handler http.HandlerFunc) *Tool {
	tool := newTool(t, handler)
	ca, certPEM, keyPEM := Certificate(t, "127.0.0.1", "localhost")
	cert, err := tls.X509KeyPair(certPEM, keyPEM)
	Check(t, err)
	tool.CA = ca
	tool.EnableHTTP2 = true
	tool.TLS = &tls.Config{Certificates: []tls.Certificate{cert}, NextProtos: []string{"h2", "http/1.1"}}
	tool.StartTLS()
	return tool
}

func newTool(t testing.TB, handler http.HandlerFunc) *Tool {
	tool := &Tool{}
	tool.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		tool.arrived.Add(1)
		if handler != nil {
			handler(w, r)
		}
	}))
	t.Cleanup(tool.Close)
	return tool
}

// Arrived counts the requests so far.
func (tool *Tool) Arrived() int { return int(tool.arrived.Load()) }

// Agent is an ordinary HTTP client with a proxy set.
type Agent struct{ *http.Client }

// NewAgent calls through the proxy at host:port.
func NewAgent(t testing.TB, proxy string) Agent {
	transport := &http.Transport{
		Proxy:               http.ProxyURL(&url.URL{Scheme: "http", Host: proxy}),
		DisableCompression:  true,
		MaxIdleConnsPerHost: 64,
	}
	t.Cleanup(transport.CloseIdleConnections)
	return Agent{&http.Client{Transport: transport, Timeout: Timeout}}
}

// Trusting returns an agent with the same proxy that trusts only this PEM.
func (a Agent) Trusting(t testing.TB, roots []byte, http2 bool) Agent {
	transport := &http.Transport{
		Proxy:             a.Transport.(*http.Transport).Proxy,
		TLSClientConfig:   &tls.Config{RootCAs: x509.NewCertPool()},
		ForceAttemptHTTP2: http2,
	}
	transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(roots)
	t.Cleanup(transport.CloseIdleConnections)
	return Agent{&http.Client{Transport: transport, Timeout: Timeout}}
}

// Reply is what an agent got. Without a reply, Status is zero and Body says why.
type Reply struct {
	Status int
	Header http.Header
	Body   string
	// Error is the body's "error" object, if it has one.
	Error map[string]string
}

// Send makes a request. The headers alternate between names and values. A body is JSON unless they say otherwise.
func (a Agent) Send(method, target, body string, headers ...string) Reply {
	req, err := http.NewRequest(method, target, strings.NewReader(body))
	if err != nil {
		return Reply{Body: err.Error()}
	}
	if body != "" {
		req.Header.Set("Content-Type", "application/json")
	}
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	resp, err := a.Do(req)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	var parsed struct{ Error map[string]string }
	_ = json.Unmarshal(data, &parsed) // Most replies have no error.
	return Reply{Status: resp.StatusCode, Header: resp.Header, Body: string(data), Error: parsed.Error}
}

// Pay posts an amount, written as JSON.
func (a Agent) Pay(target, amount string) Reply {
	return a.Send(http.MethodPost, target, `{"amount": `+amount+`}`)
}

// Together makes n calls at once, and counts the replies by status.
func Together(n int, call func(i int) Reply) map[int]int {
	replies := make([]Reply, n)
	var calls sync.WaitGroup
	for i := range replies {
		calls.Go(func() { replies[i] = call(i) })
	}
	calls.Wait()
	statuses := map[int]int{}
	for _, r := range replies {
		statuses[r.Status]++
	}
	return statuses
}
