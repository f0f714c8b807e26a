package mcp

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/sidecar/internal/admit"
)

// Pipes are the two directions of one side of a stdio connection.
type Pipes struct {
	From io.Reader
	To   io.WriteCloser
}

// stdioConnection joins an agent to a server that reads and writes lines.
type stdioConnection struct {
	protocol *Protocol
	session  session
	toAgent  *relay
	toServer io.WriteCloser
}

// ServeStdio governs one stdio connection. It returns when the server's output ends, and closes the server's input when the
// agent's output ends.
func (p *Protocol) ServeStdio(host policy.Host, agent, server Pipes) error {
	c := &stdioConnection{
		protocol: p,
		session:  session{host: host, id: rand.Text()},
		toAgent:  &relay{out: agent.To},
		toServer: server.To,
	}
	defer p.tracker.endSession(c.session)
	go c.serveRequests(agent.From)

	responses := &stream{session: c.session, private: true}
	err := c.toAgent.copy(server.From, lineBoundary, func(line []byte) []byte {
		p.tracker.deliver(responses, line)
		return line
	})
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// serveRequests takes the agent's lines until they end, or a write fails.
func (c *stdioConnection) serveRequests(agent io.Reader) {
	defer c.toServer.Close()
	lines := bufio.NewReader(agent)
	for {
		line, readErr := readLine(lines)
		if len(bytes.TrimSpace(line)) > 0 {
			if err := c.serveLine(line); err != nil {
				return
			}
		}
		if readErr != nil {
			return
		}
	}
}

// readLine reads one line. Of a line that is too long, it keeps only enough for it to be refused.
func readLine(r *bufio.Reader) ([]byte, error) {
	var line []byte
	for {
		piece, err := r.ReadSlice('\n')
		if len(line) <= classify.MaxBodyBytes {
			line = append(line, piece...)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return line, err
		}
	}
}

// serveLine sends one line on to the server, or answers it with a denial.
func (c *stdioConnection) serveLine(line []byte) error {
	p := c.protocol
	call := c.classify(line)
	rpc := call.verdict.RPC
	decision := p.gate.Admit(p.addMessageDetails(admit.Call{Verdict: &call.verdict, Subject: call}, call.request))
	if decision.Status == admit.Denied {
		if rpc == nil {
			rpc = standInFor(line)
		}
		return c.toAgent.insert(encodeDenial(rpc, decision.Denial))
	}

	handedOver := false
	if rpc != nil {
		_, handedOver = p.tracker.expect(c.session, rpc, decision.Reservation)
	}
	if !handedOver {
		defer decision.Reservation.EndAs(classify.Unknown)
	}
	_, err := c.toServer.Write(compact(line))
	return err
}

// stdioCall is one classified line.
type stdioCall struct {
	request *classify.Request
	verdict classify.Verdict
}

// Target implements admit.Subject.
func (c *stdioCall) Target() admit.Target {
	return targetOf(c.request, c.verdict.RPC)
}

// classify returns the verdict on a line. A line that is not JSON-RPC is always refused.
func (c *stdioConnection) classify(line []byte) *stdioCall {
	req := classify.Offline(c.session.host, line)
	verdict := c.protocol.classifier.Classify(req)
	if verdict.RPC == nil && (verdict.Refusal == nil || verdict.Refusal.Code == denial.Unclassified) {
		verdict.Refusal = &classify.Refusal{
			Code:    denial.Unclassified,
			Message: "the line is not JSON-RPC, or no EffectClass has an mcp match for this server",
		}
	}
	return &stdioCall{request: req, verdict: verdict}
}

// standInFor returns a request with the id of a line that was not read as JSON-RPC, so that the line can be answered.
func standInFor(line []byte) *classify.RPC {
	var message struct{ ID json.RawMessage }
	_ = json.Unmarshal(line, &message) // A line that is not JSON has no id.
	if message.ID == nil {
		message.ID = json.RawMessage("null")
	}
	return &classify.RPC{Messages: []classify.Message{{ID: message.ID}}}
}

// compact removes the space between JSON's tokens, because a carriage return there would end the line for some servers.
func compact(line []byte) []byte {
	var compacted bytes.Buffer
	if err := json.Compact(&compacted, line); err != nil {
		return line
	}
	return append(compacted.Bytes(), '\n')
}
