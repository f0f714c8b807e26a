// Package jsonline encodes the JSON that the sidecar itself sends to an agent.
package jsonline

import (
	"bytes"
	"encoding/json"
)

// Encode returns value as one line of JSON that ends in a newline. It leaves <, > and & unescaped, because models read the text.
// The value must be of a type that always encodes.
func Encode[T any](value T) []byte {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value)
	return line.Bytes()
}
