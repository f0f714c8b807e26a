package expr

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/google/cel-go/common/types"
)

// Limits on the documents of one request.
const (
	maxDepth  = 64
	maxValues = 100_000
)

// ErrTooLarge says that a document passes a limit on depth or number of values.
var ErrTooLarge = errors.New("is too large to read")

// count notes one more value at this depth, and fails if that passes a limit.
func (r *Reader) count(depth int) error {
	r.values++
	switch {
	case depth > maxDepth:
		return fmt.Errorf("%w: it nests more than %d deep", ErrTooLarge, maxDepth)
	case r.values > maxValues:
		return fmt.Errorf("%w: it has more than %d values", ErrTooLarge, maxValues)
	}
	return nil
}

// JSON reads one JSON value. It refuses what parsers disagree on: a key given
// twice, even in another case, invalid UTF-8, and anything after the value.
// Errors are worded to follow "the body".
func (r *Reader) JSON(data []byte) (Value, error) {
	if !utf8.Valid(data) {
		return nil, errors.New("is not valid UTF-8")
	}
	d := json.NewDecoder(bytes.NewReader(data))
	d.UseNumber()
	v, err := r.jsonValue(d, 0)
	if err != nil {
		return nil, err
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("continues after its JSON value")
	}
	return v, nil
}

func jsonToken(d *json.Decoder) (json.Token, error) {
	token, err := d.Token()
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return nil, fmt.Errorf("is not valid JSON: %w", err)
	}
	return token, nil
}

func (r *Reader) jsonValue(d *json.Decoder, depth int) (Value, error) {
	if err := r.count(depth); err != nil {
		return nil, err
	}
	token, err := jsonToken(d)
	if err != nil {
		return nil, err
	}
	switch token := token.(type) {
	case string:
		return types.String(token), nil
	case json.Number:
		return numberFromText(string(token)), nil
	case bool:
		return types.Bool(token), nil
	case json.Delim:
		if token == '{' {
			return r.jsonObject(d, depth)
		}
		return r.jsonList(d, depth)
	}
	return types.NullValue, nil
}

func (r *Reader) jsonObject(d *json.Decoder, depth int) (Value, error) {
	o := r.NewObject()
	for {
		token, err := jsonToken(d)
		if err != nil {
			return nil, err
		}
		name, ok := token.(string)
		if !ok {
			return o, nil
		}
		v, err := r.jsonValue(d, depth+1)
		if err != nil {
			return nil, err
		}
		isNew := o.set(name, v)
		if !isNew {
			return nil, fmt.Errorf("gives the key %.40q twice, or twice but for case", name)
		}
	}
}

func (r *Reader) jsonList(d *json.Decoder, depth int) (Value, error) {
	items := []Value{}
	for d.More() {
		v, err := r.jsonValue(d, depth+1)
		if err != nil {
			return nil, err
		}
		items = append(items, v)
	}
	_, err := jsonToken(d)
	return newList(items), err
}
