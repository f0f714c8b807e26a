package classify

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"slices"
	"strings"

	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/expr"
)

// MaxBodyBytes bounds a body that has to be read. Others stream at any size.
const MaxBodyBytes = 4 << 20

// Body reads only as much of a request's body as classification needs.
type Body struct {
	source io.Reader
	length int64 // negative if unknown
	read   []byte
	done   bool
}

// Open returns the whole body for forwarding, and its length, which is negative if unknown.
func (b *Body) Open() (io.Reader, int64) {
	if b.done {
		return bytes.NewReader(b.read), int64(len(b.read))
	}
	return io.MultiReader(bytes.NewReader(b.read), b.source), b.length
}

func (b *Body) readMore() *Refusal {
	b.read = slices.Grow(b.read, 512)
	n, err := b.source.Read(b.read[len(b.read):cap(b.read)])
	b.read = b.read[:len(b.read)+n]
	switch {
	case len(b.read) > MaxBodyBytes:
		return bodyTooLarge()
	case errors.Is(err, io.EOF):
		b.done = true
	case err != nil:
		return unreadable("the body did not arrive: %v", err)
	}
	return nil
}

func bodyTooLarge() *Refusal {
	return refuse(denial.RequestTooLarge, "the body must be read to price this call, and is larger than %d MiB", MaxBodyBytes>>20)
}

func (b *Body) all() ([]byte, *Refusal) {
	if b.length > MaxBodyBytes {
		return nil, bodyTooLarge()
	}
	for b.length != 0 && !b.done {
		if refusal := b.readMore(); refusal != nil {
			return nil, refusal
		}
	}
	return b.read, nil
}

// couldBeJSON looks past white space, and the marks and padding of UTF-16 and
// UTF-32, which some JSON parsers detect.
func (b *Body) couldBeJSON() (bool, *Refusal) {
	for i := 0; b.length != 0; {
		for ; i < len(b.read); i++ {
			if c := b.read[i]; strings.IndexByte(" \t\r\n\x00\xef\xbb\xbf\xfe\xff", c) < 0 {
				return c == '{' || c == '[', nil
			}
		}
		if b.done {
			break
		}
		if refusal := b.readMore(); refusal != nil {
			return false, refusal
		}
	}
	return false, nil
}

// mediaType refuses a body whose bytes are not the text that the tool will parse.
func (req *Request) mediaType() (string, *Refusal) {
	for _, encoding := range req.Header["Content-Encoding"] {
		if encoding != "" && !strings.EqualFold(encoding, "identity") {
			return "", unreadable("the body must be read to price this call, and has Content-Encoding %.20q; send it uncompressed", encoding)
		}
	}
	types := req.Header["Content-Type"]
	if len(types) == 0 {
		return "", nil
	}
	media, params, err := mime.ParseMediaType(types[0])
	if err != nil || len(types) > 1 {
		return "", unreadable("the Content-Type is malformed or given twice")
	}
	if charset := strings.ToLower(params["charset"]); !slices.Contains([]string{"", "utf-8", "utf8", "us-ascii"}, charset) {
		return "", unreadable("the body has the charset %.20q; send UTF-8", charset)
	}
	return media, nil
}

// mayOverrideQuery says whether a tool could take a query parameter from the body instead.
func (req *Request) mayOverrideQuery() bool {
	declared := strings.ToLower(strings.Join(req.Header["Content-Type"], ","))
	return declared == "" || strings.Contains(declared, "json") || strings.Contains(declared, "form")
}

// document parses the body by its Content-Type. An empty body is an empty object.
func (req *Request) document(reader *expr.Reader) (expr.Value, *Refusal) {
	data, refusal := req.Body.all()
	if refusal != nil || len(data) == 0 {
		return reader.NewObject(), refusal
	}
	media, refusal := req.mediaType()
	if refusal != nil {
		return nil, refusal
	}
	var v expr.Value
	var err error
	switch {
	case media == "application/json" || strings.HasSuffix(media, "+json"):
		v, err = reader.JSON(data)
	case media != "application/x-www-form-urlencoded":
		return nil, unreadable("the body must be read to price this call, and its Content-Type is %.60q; send application/json or application/x-www-form-urlencoded", media)
	default:
		if isJSON, _ := req.Body.couldBeJSON(); isJSON {
			return nil, unreadable("the body looks like JSON, but its Content-Type says that it is a form; send application/json")
		}
		v, err = reader.Form(string(data))
	}
	return v, documentRefusal("body", err)
}

func documentRefusal(part string, err error) *Refusal {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, expr.ErrTooLarge):
		return refuse(denial.RequestTooLarge, "the %s %v", part, err)
	}
	return unreadable("the %s %v", part, err)
}
