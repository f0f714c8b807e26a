package classify

import (
	"bytes"
	"errors"
	"io"
	"strings"

	"irbudget.dev/irbudget/internal/denial"
)

// MaxBodyBytes bounds a body that has to be read, before and after it is
// decompressed. Others stream at any size.
const MaxBodyBytes = 4 << 20

// Body reads only as much of a request's body as classification needs.
type Body struct {
	// Claim, if set, is asked for memory before the buffer grows by this many bytes. It returns false to refuse.
	Claim func(bytes int) bool

	source   io.Reader
	length   int64 // This is negative if the length is unknown.
	encoding string
	raw      []byte
	done     bool
	// decoded is set once a compressed body has been read.
	decoded []byte
}

// Open returns the whole body for forwarding, and its length, which is negative if unknown. With mayDecode, a body that was
// decompressed for classification is returned decompressed, so that the tool cannot decompress it differently.
func (b *Body) Open(mayDecode bool) (_ io.Reader, length int64, decoded bool) {
	switch {
	case b.decoded != nil && mayDecode:
		return bytes.NewReader(b.decoded), int64(len(b.decoded)), true
	case b.done:
		return bytes.NewReader(b.raw), int64(len(b.raw)), false
	}
	return io.MultiReader(bytes.NewReader(b.raw), b.source), b.length, false
}

// readMore reads once from the reader into buffer, which it grows if it is full. expected is the likely size of the whole,
// or negative if that is unknown.
func (b *Body) readMore(buffer *[]byte, from io.Reader, expected int64) (done bool, _ *Refusal) {
	if size := len(*buffer); size == cap(*buffer) {
		room := min(max(512, 4*size), MaxBodyBytes+1)
		if expected >= int64(size) {
			room = min(max(room, 16<<10), int(min(expected, MaxBodyBytes))+1)
		}
		if b.Claim != nil && !b.Claim(room-size) {
			return false, refuse(denial.TooManyCalls, "the sidecar is holding as many large bodies as it may")
		}
		*buffer = append(make([]byte, 0, room), *buffer...)
	}
	n, err := from.Read((*buffer)[len(*buffer):cap(*buffer)])
	*buffer = (*buffer)[:len(*buffer)+n]
	refusal, refused := errors.AsType[*Refusal](err)
	switch {
	case len(*buffer) > MaxBodyBytes:
		return false, bodyTooLarge()
	case refused:
		return false, refusal
	case err != nil && !errors.Is(err, io.EOF):
		return false, unreadable("the body cannot be read: %v", err)
	}
	return err != nil, nil
}

func bodyTooLarge() *Refusal {
	return refuse(denial.RequestTooLarge,
		"the body must be read to price this call, and is larger than %d MiB, sent or decompressed", MaxBodyBytes>>20)
}

// replay reads the body from its start, and keeps what it reads.
type replay struct {
	*Body
	at int
}

func (r *replay) Read(p []byte) (int, error) {
	for r.at == len(r.raw) {
		if r.done || r.length == 0 {
			return 0, io.EOF
		}
		var refusal *Refusal
		r.done, refusal = r.readMore(&r.raw, r.source, r.length)
		if refusal != nil {
			return 0, refusal
		}
	}
	n := copy(p, r.raw[r.at:])
	r.at += n
	return n, nil
}

// scan reads and decompresses the body until enough returns true or the body ends. It returns what it has read so far.
func (b *Body) scan(enough func(content []byte) bool) (content []byte, refusal *Refusal) {
	if b.length == 0 || b.decoded != nil {
		return b.decoded, nil
	}
	if b.encoding == "" {
		for !b.done && refusal == nil && !enough(b.raw) {
			b.done, refusal = b.readMore(&b.raw, b.source, b.length)
		}
		return b.raw, refusal
	}
	decoder, err := Decompress(b.encoding, &replay{Body: b})
	if err != nil {
		return nil, unreadable("the body %v", err)
	}
	defer decoder.Close()
	var done bool
	for !done && refusal == nil && !enough(content) {
		done, refusal = b.readMore(&content, decoder, -1)
	}
	if done {
		b.decoded = content
	}
	return content, refusal
}

// all returns the decompressed body.
func (b *Body) all() ([]byte, *Refusal) {
	if b.length > MaxBodyBytes || len(b.raw) > MaxBodyBytes {
		return nil, bodyTooLarge()
	}
	return b.scan(func([]byte) bool { return false })
}

// couldBeJSON says whether a tool could take the body for a JSON object or list. It looks past white space, and past the
// marks and padding of UTF-16 and UTF-32, which some JSON parsers detect. It also looks at a compressed body as a tool that
// ignores Content-Encoding would.
func (b *Body) couldBeJSON() (bool, *Refusal) {
	at := 0
	significant := func(content []byte) bool {
		for at < len(content) && strings.IndexByte(" \t\r\n\x00\xef\xbb\xbf\xfe\xff", content[at]) >= 0 {
			at++
		}
		return at < len(content)
	}
	opens := func(content []byte) bool { return significant(content) && (content[at] == '{' || content[at] == '[') }
	content, refusal := b.scan(significant)
	if refusal != nil || opens(content) {
		return refusal == nil, refusal
	}
	at = 0
	return opens(b.raw), nil
}
