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
	identifying = regexp.MustCompile(`(?i)auth|key|token|secret|cookie|session|account|context|tenant|org|project|user$|user-id|behalf|impersonate`)
	incidental  = regexp.MustCompile(`(?i)idempoten|^mcp-|^x-cloud-trace|^sec-websocket`)
)

// writeScope stands for the host and credential of a call of class.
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

// retry returns nil unless every class that charges declares idempotency and the call has its key.
func (c *call) retry() *ledgerv1.Retry {
	v := &c.verdict
	if len(v.Effects) != 1 || v.RPC != nil && v.RPC.Batch || c.req.Carries != "" ||
		slices.ContainsFunc(v.Classes, func(class *policy.Class) bool { return class.Idempotency == nil }) ||
		slices.ContainsFunc(v.Effects[0].Valuations, func(v *ledgerv1.Valuation) bool { return v.Fallback }) {
		return nil
	}
	digest, keep := sha256.New(), ledger.MaxWindow
	for _, class := range v.Classes {
		key := c.idempotencyKey(class.Idempotency)
		if key == "" {
			return nil
		}
		c.writeScope(digest, class)
		_, _ = fmt.Fprintf(digest, "%q", key)
		keep = min(keep, class.Idempotency.Retention)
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
	if v.RPC.HasCall() {
		v.RPC.Messages[0].writeCall(digest)
	} else if body, refusal := c.body(); refusal != nil || !expr.WriteCanonical(digest, body) {
		data, refusal := c.req.Body.all()
		if refusal != nil {
			return nil
		}
		digest.Write(data)
	}
	return &ledgerv1.Retry{Key: digest.Sum(nil), Retention: durationpb.New(keep)}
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
