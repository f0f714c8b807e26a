package classify

import (
	"errors"
	"mime"
	"strings"

	"golang.org/x/text/encoding/charmap"

	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/expr"
)

// largeBytes is the size from which a body waits its turn to be parsed, because
// parsed values take many times the room of their text.
const largeBytes = 64 << 10

// parseSlots bounds how many calls have a large parsed body at once.
var parseSlots = make(chan struct{}, 2)

// charsets lists those that a body may have. All agree with ASCII, a tool that ignores the label still sees the same fields.
var charsets = map[string]*charmap.Charmap{
	"": nil, "utf-8": nil, "utf8": nil, "us-ascii": nil,
	"iso-8859-1": charmap.ISO8859_1, "latin1": charmap.ISO8859_1, "iso-8859-15": charmap.ISO8859_15, "windows-1252": charmap.Windows1252,
}

// mayHaveFields says whether a tool could take parameters from the body.
func (req *Request) mayHaveFields() bool {
	declared := strings.ToLower(strings.Join(req.Header["Content-Type"], ","))
	return req.Body.length != 0 && (declared == "" || strings.Contains(declared, "json") || strings.Contains(declared, "form"))
}

// body parses the body by its Content-Type. An empty body is an empty object.
func (c *call) body() (expr.Value, *Refusal) {
	if c.document != nil || c.bodyRefusal != nil {
		return c.document, c.bodyRefusal
	}
	data, refusal := c.req.Body.all()
	if len(data) > largeBytes && refusal == nil {
		parseSlots <- struct{}{}
		c.hasParseSlot = true
	}
	switch {
	case refusal != nil:
		c.bodyRefusal = refusal
	case len(data) == 0:
		c.document = c.reader.NewObject()
	default:
		document, refusal := c.parse(data)
		if refusal != nil {
			c.bodyRefusal = refusal
		} else {
			c.document = document
		}
	}
	return c.document, c.bodyRefusal
}

func (c *call) parse(data []byte) (v expr.Value, _ *Refusal) {
	types := c.req.Header["Content-Type"]
	media, params, err := mime.ParseMediaType(strings.Join(types, ","))
	if err != nil || len(types) != 1 || strings.Contains(types[0], "*") {
		return nil, unreadable("the body must be read to price this call, and its Content-Type is missing, malformed or given twice")
	}
	charset, known := charsets[strings.ToLower(params["charset"])]
	if !known {
		return nil, unreadable("the body has the charset %.20q; send UTF-8", params["charset"])
	}
	var decode func(string) string
	if charset != nil {
		decode = func(s string) string {
			s, _ = charset.NewDecoder().String(s) // These charsets give every byte a meaning.
			return s
		}
	}
	isJSON, _ := c.req.Body.couldBeJSON() // The body has been read, so this cannot fail.
	switch {
	case media == "application/json" || strings.HasSuffix(media, "+json"):
		if decode != nil {
			data = []byte(decode(string(data)))
		}
		v, err = c.reader.JSON(data)
	case isJSON:
		return nil, unreadable("the body looks like JSON, but its Content-Type is %.60q; send application/json", media)
	case media == "application/x-www-form-urlencoded":
		v, err = c.reader.Form(string(data), decode)
	case media == "multipart/form-data" && strings.Count(strings.ToLower(types[0]), "boundary=") == 1:
		v, err = c.reader.Multipart(data, params["boundary"])
	default:
		return nil, unreadable("the body must be read to price this call, and its Content-Type is %.60q; "+
			"send JSON, a form or multipart/form-data", media)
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
