package classify

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/big"
	"net/http"
	"net/url"
	"path"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/testenv"
)

// FuzzPrice plays the tool with net/http's own parsers: whatever is forwarded to
// /pay must hold the amount that was charged.
func FuzzPrice(f *testing.F) {
	for _, seed := range [][2]string{
		{"/pay HTTP/1.1\r\nContent-Type: application/json", `{"amount": 5, "a": [1, {"b": null}]}`},
		{"/free/..//%70ay?x=1 HTTP/1.1\r\nContent-Type: application/x-www-form-urlencoded; charset=latin1", "amount=12.50&a[b][0]=%E9"},
		{"/pay HTTP/1.1\r\nContent-Type: multipart/form-data; boundary=B", multipart(`name="amount"`, "5", `name="f"; filename="f"`, "x")},
		{"/pay HTTP/1.1\r\nContent-Type: application/json\r\nContent-Encoding: gzip", testenv.Compress("gzip", `{"amount": "7"}`)},
		{"/pay HTTP/1.1\r\nContent-Type: application/json\r\nContent-Encoding: zstd", testenv.Compress("zstd", `{"amount": 7}`)},
		{"/free/x?_method=POST HTTP/1.1\r\nContent-Type: application/json", `{"amount": 5}`},
	} {
		f.Add(seed[0], seed[1])
	}
	c := classifier(f)
	f.Fuzz(func(t *testing.T, head, body string) {
		wire := fmt.Sprintf("POST http://bank.test%s\r\nContent-Length: %d\r\n\r\n%s", head, len(body), body)
		r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(wire)))
		if err != nil {
			return
		}
		req, refusal := Read(r, Origin{})
		if refusal != nil {
			return
		}
		if again, err := readPath(req.Path.Escaped); err != nil || again.Escaped != req.Path.Escaped {
			t.Fatalf("the canonical path %s reads again as %s, %v", req.Path.Escaped, again.Escaped, err)
		}
		verdict := c.Classify(req, Hypothetical(nil))
		decoded, _ := url.PathUnescape(req.Path.Escaped)
		isPayment := req.Host.Name == "bank.test" && req.Method == http.MethodPost && strings.EqualFold(path.Clean(decoded), "/pay")
		if verdict.Refusal != nil || !isPayment {
			return
		}
		charged := verdict.Effects[0].Valuations[0].Values[0].Amount
		if exact, ok := new(big.Rat).SetString(toolReads(req)); ok {
			if seen, _ := amount.Ceil(exact); seen.String() != charged {
				t.Fatalf("charged for %s, but the tool reads %s", charged, seen)
			}
		}
	})
}

func toolReads(req *Request) string {
	body, _, _ := req.Body.Open(true)
	data, _ := io.ReadAll(body)
	var fields struct{ Amount json.Number }
	if json.NewDecoder(bytes.NewReader(data)).Decode(&fields) == nil {
		return string(fields.Amount)
	}
	r := &http.Request{
		Method: http.MethodPost, URL: &url.URL{RawQuery: req.Query}, Header: req.Header, Body: io.NopCloser(bytes.NewReader(data)),
	}
	return r.FormValue("amount")
}

// FuzzMCP requires a charge wherever encoding/json finds a call of the charged tool.
func FuzzMCP(f *testing.F) {
	f.Add(toolCall("pay", `{"amount": 5}`))
	f.Add("[" + toolCall("quote", `{}`) + `, {"jsonrpc": "2.0", "id": 2, "method": "ping"}]`)
	c := classifier(f)
	f.Fuzz(func(t *testing.T, body string) {
		type message struct {
			Method string
			Params struct{ Name string }
		}
		messages := make([]message, 1)
		if json.NewDecoder(strings.NewReader(body)).Decode(&messages[0]) != nil {
			_ = json.NewDecoder(strings.NewReader(body)).Decode(&messages) // what it cannot read, it does not run
		}
		got, _ := describe(t, c, "POST tools.test/free/x", body)
		for _, m := range messages {
			if m.Method == methodToolsCall && m.Params.Name == "pay" && got == "free" {
				t.Fatal("a call of pay is free")
			}
		}
	})
}
