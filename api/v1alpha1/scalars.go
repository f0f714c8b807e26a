package v1alpha1

import (
	"encoding/json"
	"strconv"
	"strings"
)

// Amount is an exact quantity with up to six decimals: 250000, 250000.50,
// "250000.50", 250k or 3M. It holds the text as written.
type Amount string

// UnmarshalJSON accepts every value; validation comes afterwards.
func (a *Amount) UnmarshalJSON(data []byte) error {
	*a = Amount(scalarText(data))
	return nil
}

// Expression is CEL source, which may be written as a plain number.
type Expression string

// UnmarshalJSON accepts every value; validation comes afterwards.
func (e *Expression) UnmarshalJSON(data []byte) error {
	*e = Expression(scalarText(data))
	return nil
}

// scalarText returns a JSON string's content, or any other value as it is written. It never fails, because one object that
// failed to decode would stall the informer for all of them.
func scalarText(data []byte) string {
	var text string
	if json.Unmarshal(data, &text) == nil {
		return text
	}
	text = string(data)
	// Some encoders write a plain YAML number with an exponent.
	if f, err := strconv.ParseFloat(text, 64); err == nil && strings.ContainsAny(text, "eE") {
		return strconv.FormatFloat(f, 'f', -1, 64)
	}
	return text
}
