package sidecar

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
)

// Pipes are the two directions of one side of a stdio connection.
type Pipes struct {
	From io.Reader
	To   io.WriteCloser
}

// ServeStdio governs an MCP server that reads and writes lines. It returns when
// the server's output ends, and closes the server's input when the agent's does.
// If host has no name, tools match by their own name alone.
func (p *Proxy) ServeStdio(host policy.Host, agent, server Pipes) error {
	from, out := &stream{session: session{host, rand.Text()}, private: true}, &relay{out: agent.To}
	defer p.conversations.end(&from.session)
	go func() {
		defer server.To.Close()
		for lines := bufio.NewReader(agent.From); ; {
			line, err := readLine(lines)
			if len(bytes.TrimSpace(line)) > 0 && p.passLine(from.session, line, server.To, out) != nil || err != nil {
				return
			}
		}
	}()
	err := out.copy(server.From, lineBoundary, func(line []byte) []byte {
		p.conversations.deliver(from, line)
		return line
	})
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// readLine keeps only enough of an oversized line for it to be refused.
func readLine(r *bufio.Reader) (line []byte, _ error) {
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

func (p *Proxy) passLine(s session, line []byte, server io.Writer, agent *relay) error {
	req, verdict := classify.Offline(s.host, line), classify.Verdict{Refusal: &noClasses}
	if classes := p.config.Classes.current.Load(); classes.loaded {
		verdict = classes.Classify(req, p.knowledge)
	}
	if verdict.RPC == nil && (verdict.Refusal == nil || verdict.Refusal.Code == denial.Unclassified) {
		verdict.Refusal = &classify.Refusal{Code: denial.Unclassified, Message: "the line is not JSON-RPC, or no EffectClass has an mcp match for this server"}
	}
	held, why := p.admit(s.host, &verdict, payment{}, func() *ledgerv1.Refusal { return describe(req, verdict.RPC) })
	if why != nil {
		if verdict.RPC == nil {
			var lenient struct{ ID json.RawMessage }
			if _ = json.Unmarshal(line, &lenient); lenient.ID == nil { // what is not JSON has no id
				lenient.ID = json.RawMessage("null")
			}
			verdict.RPC = &classify.RPC{Messages: []classify.Message{{ID: lenient.ID}}}
		}
		return agent.insert(rpcDenial(verdict.RPC, why))
	}
	took := false
	if verdict.RPC != nil {
		_, took = p.conversations.expect(s, verdict.RPC, held)
	}
	if !took {
		defer held.settle(unknown)
	}
	// A carriage return between JSON's tokens would end the line for some servers.
	var compact bytes.Buffer
	if json.Compact(&compact, line) == nil {
		line = append(compact.Bytes(), '\n')
	}
	_, err := server.Write(line)
	return err
}
