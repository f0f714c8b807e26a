package httpproxy

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httputil"
	"sync"

	"irbudget.dev/irbudget/internal/classify"
)

const (
	// MaxReplyBytes bounds how much of a reply, or of one message in a stream, is read to learn an outcome.
	MaxReplyBytes = 4 << 20
	bufferBytes   = 32 << 10
)

// PeekBody returns a reply's decompressed body, and leaves the reply intact for the agent. It returns nil if the body is too
// large or cannot be decompressed.
func PeekBody(resp *http.Response) []byte {
	// If this read fails, the body fails again when it is read for the agent.
	start, _ := io.ReadAll(io.LimitReader(resp.Body, MaxReplyBytes+1))
	resp.Body = peekedBody{Reader: io.MultiReader(bytes.NewReader(start), resp.Body), Closer: resp.Body}

	decoder, err := classify.Decompress(classify.Encoding(resp.Header), bytes.NewReader(start))
	if err != nil {
		return nil
	}
	defer decoder.Close()
	body, err := io.ReadAll(io.LimitReader(decoder, MaxReplyBytes+1))
	if err != nil || len(body) > MaxReplyBytes {
		return nil
	}
	return body
}

type peekedBody struct {
	io.Reader
	io.Closer
}

// Buffers lends out the buffers through which replies are copied.
var Buffers httputil.BufferPool = &bufferPool{
	pool: sync.Pool{New: func() any { return new([bufferBytes]byte) }},
}

// bufferPool keeps pointers to arrays, because putting a slice into a sync.Pool allocates.
type bufferPool struct {
	pool sync.Pool
}

func (p *bufferPool) Get() []byte {
	return p.pool.Get().(*[bufferBytes]byte)[:]
}

func (p *bufferPool) Put(buffer []byte) {
	p.pool.Put((*[bufferBytes]byte)(buffer))
}
