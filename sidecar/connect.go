package sidecar

import (
	"io"
	"net/http"
	"slices"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
)

// serveConnect answers CONNECT, and treats what follows on outer as a connection to that host.
func (p *Proxy) serveConnect(w http.ResponseWriter, r *http.Request, outer *connection) {
	host, err := policy.ParseHost(r.Host)
	if err != nil || host.Port == 0 || r.ProtoMajor != 1 || outer.origin.TLS {
		const message = "CONNECT needs a host and a port, over plain HTTP/1.1"
		httpproxy.WriteDenial(w, &admit.Denial{Code: denial.RequestUnreadable, Message: message})
		return
	}
	t := newTunnel(p.catalog.Current(), host, false)
	if !t.matched {
		go p.dispatch(acceptConnect(w, outer, host))
		return
	}

	// The tunnel is opened before CONNECT is answered, so that a denial can still say why.
	upstream, d := p.openTunnel(t)
	if d != nil {
		httpproxy.WriteDenial(w, d)
		return
	}
	go p.splice(acceptConnect(w, outer, host), upstream, t)
}

// acceptConnect takes outer from the HTTP server, tells the agent to go on, and returns the connection inside it.
func acceptConnect(w http.ResponseWriter, outer *connection, host policy.Host) *connection {
	// Hijack fails only for HTTP/2, which was refused. If the write fails, so does the next read.
	_, buffered, _ := http.NewResponseController(w).Hijack()
	_, _ = io.WriteString(outer, "HTTP/1.1 200 OK\r\n\r\n")
	sentEarly, _ := buffered.Peek(buffered.Reader.Buffered())
	return &connection{Conn: outer, unread: slices.Clone(sentEarly), origin: classify.Origin{Host: host}}
}
