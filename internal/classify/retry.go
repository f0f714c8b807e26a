package classify

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/expr"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Any header that could choose whose account a call is for counts as its credential.
var (
	identifying = regexp.MustCompile(
		`(?i)auth|key|token|secret|cookie|session|account|context|tenant|org|project|user$|user-id|behalf|impersonate`)
	incidental = regexp.MustCompile(`(?i)idempoten|^mcp-|^x-cloud-trace|^sec-websocket`)
)

// writeScope writes the class, host and credential of the call. A receipt or a retry key is valid only within that scope.
func (c *call) writeScope(w io.Writer, class *policy.Class) {
	_, _ = fmt.Fprintf(w, "%q %q", class.Name, c.req.Host)
	header := maps.Clone(c.req.Header)
	if secret := c.req.Secret(class.Credential); secret != "" {
		delete(header, class.Credential.Header)
		_, _ = fmt.Fprintf(w, "%q", secret)
	}
	if class.Idempotency != nil {
		delete(header, class.Idempotency.Header)
	}
	for _, name := range slices.Sorted(maps.Keys(header)) {
		if identifying.MatchString(name) && !incidental.MatchString(name) {
			_, _ = fmt.Fprintf(w, "%q%q", name, header[name])
		}
	}
}

func (c *call) scope(class *policy.Class) uint64 {
	digest := sha256.New()
	c.writeScope(digest, class)
	return binary.BigEndian.Uint64(digest.Sum(nil))
}

// isIdempotent says whether the call is a single plain effect, and every class that charges for it declares idempotency.
func (c *call) isIdempotent() bool {
	v := &c.verdict
	if len(v.Effects) != 1 || v.isBatch() || c.req.Carries != "" {
		return false
	}
	if slices.ContainsFunc(v.Classes, func(class *policy.Class) bool { return class.Idempotency == nil }) {
		return false
	}
	return !slices.ContainsFunc(v.Effects[0].Valuations, func(v *ledgerv1.Valuation) bool { return v.Fallback })
}

// retry returns the key by which the ledger recognises a repeat of this call. That is nil unless the call is idempotent and
// has the idempotency key of each of its classes.
func (c *call) retry() *ledgerv1.Retry {
	if !c.isIdempotent() {
		return nil
	}
	v := &c.verdict
	digest := sha256.New()
	retention := ledger.MaxWindow
	for _, class := range v.Classes {
		key := c.idempotencyKey(class.Idempotency)
		if key == "" {
			return nil
		}
		c.writeScope(digest, class)
		_, _ = fmt.Fprintf(digest, "%q", key)
		retention = min(retention, class.Idempotency.Retention)
	}
	// Sorting by name alone keeps the order of a parameter that repeats.
	query := strings.Split(c.req.Query, "&")
	name := func(pair string) string { return pair[:strings.IndexByte(pair+"=", '=')] }
	slices.SortStableFunc(query, func(a, b string) int { return strings.Compare(name(a), name(b)) })
	_, _ = fmt.Fprintf(digest, "%q %q %q", c.req.Method, c.req.Path.Escaped, query)
	// A header may be priced too.
	for _, valuation := range v.Effects[0].Valuations {
		for _, value := range valuation.Values {
			_, _ = fmt.Fprint(digest, value.Unit, " ", value.Amount, " ")
		}
	}
	if refusal := c.writeContent(digest); refusal != nil {
		return nil
	}
	return &ledgerv1.Retry{Key: digest.Sum(nil), Retention: durationpb.New(retention)}
}

// writeContent writes the MCP call or the body in canonical form. If that form cannot stand for the body, it adds the bytes.
func (c *call) writeContent(w io.Writer) *Refusal {
	if c.verdict.RPC.HasCall() {
		c.verdict.RPC.Messages[0].writeCall(w)
		return nil
	}
	body, refusal := c.body()
	if refusal == nil {
		whole := expr.WriteCanonical(w, body)
		if whole {
			return nil
		}
	}
	data, refusal := c.req.Body.all()
	if refusal != nil {
		return refusal
	}
	_, _ = w.Write(data)
	return nil
}

func (c *call) idempotencyKey(i *policy.Idempotency) string {
	if i.Header != "" {
		if keys := c.req.Header[i.Header]; len(keys) == 1 {
			return keys[0]
		}
		return ""
	}
	var args expr.Value
	if c.verdict.RPC.HasCall() {
		args = c.verdict.RPC.Messages[0].arguments
	} else {
		args, _ = c.body() // an unreadable body has no key
	}
	if o, ok := args.(*expr.Object); ok {
		key, _ := expr.Text(o.Field(i.Argument))
		return key
	}
	return ""
}
