package tenant

import "fmt"

// Kind sorts errors by what the caller should do about them.
type Kind int

// The kinds of Error.
const (
	// Invalid means that the request is malformed.
	Invalid Kind = iota + 1
	NotFound
	// Conflict means that the request contradicts the state.
	Conflict
	// Overtaken means that something else changed the state first, so the caller must start again.
	Overtaken
	// NotNow means that the same request may pass later.
	NotNow
)

// Error says why an operation did nothing. A denied call is an answer, and not an Error.
// The errors of the package ledger are passed on as they are.
type Error struct {
	Kind    Kind
	Message string
}

func (e *Error) Error() string { return e.Message }

func errorf(kind Kind, format string, args ...any) error {
	return &Error{kind, fmt.Sprintf(format, args...)}
}
