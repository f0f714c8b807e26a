package ledgerd

import (
	"cmp"
	"context"
	"crypto/sha256"
	"maps"
	"slices"
	"strconv"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	maxIDBytes   = 64
	maxNameBytes = 253
	// maxAgentBytes bounds an agent's names and labels together.
	maxAgentBytes = 16 << 10
)

// caller is the agent behind a request.
type caller struct {
	policy.Agent
	// identity tells agents apart, and routeKey their labels too.
	identity, routeKey string
}

// identify returns the caller, and the journal of its tenant.
func (s *Server) identify(ctx context.Context, claimed *ledgerv1.Agent) (*caller, *tenantJournal, error) {
	who := s.identity(ctx, claimed)
	c, err := newCaller(who.Agent, who.Observed)
	if err != nil {
		return nil, nil, err
	}
	j, err := s.journalOf(c)
	return c, j, err
}

// decide runs an operation in a tenant's next batch, and returns its answer once that is durable.
func decide[R any](ctx context.Context, j *tenantJournal, op func(*tenant, *journalv1.Batch) (*R, error)) (*R, error) {
	var resp *R
	var refused error
	if _, err := j.do(ctx, func(t *tenant, b *journalv1.Batch) { resp, refused = op(t, b) }); err != nil {
		return nil, err
	}
	return resp, refused
}

// asAgent is decide in the caller's tenant.
func asAgent[R any](ctx context.Context, s *Server, claimed *ledgerv1.Agent, op func(*caller, *tenant, *journalv1.Batch) (*R, error)) (*R, error) {
	c, j, err := s.identify(ctx, claimed)
	if err != nil {
		return nil, err
	}
	return decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*R, error) { return op(c, t, b) })
}

func newCaller(agent *ledgerv1.Agent, observed bool) (*caller, error) {
	c := &caller{Agent: policy.Agent{
		Observed:  observed,
		Namespace: agent.GetNamespace(), ServiceAccount: agent.GetServiceAccount(),
		Pod: cmp.Or(agent.GetPod(), agent.GetServiceAccount()), Labels: agent.GetLabels(),
	}}
	key := make([]byte, 0, 256)
	for _, name := range [...]string{c.Namespace, c.ServiceAccount, c.Pod} {
		if name == "" || len(name) > maxNameBytes {
			return nil, invalid("agent needs a namespace and a serviceAccount, of at most %d bytes", maxNameBytes)
		}
		key = appendField(key, name)
	}
	identityBytes := len(key)
	if len(c.Labels) > 0 {
		for _, name := range slices.Sorted(maps.Keys(c.Labels)) {
			key = appendField(appendField(key, name), c.Labels[name])
		}
	}
	if len(key) > maxAgentBytes {
		return nil, invalid("the agent's labels have more than %d bytes", maxAgentBytes)
	}
	c.routeKey = string(strconv.AppendBool(key, observed))
	c.identity = c.routeKey[:identityBytes]
	return c, nil
}

// account names the caller's service account, as namespace/name.
func (c *caller) account() string { return c.Namespace + "/" + c.ServiceAccount }

// key binds an id to the caller, who can therefore settle no one else's call.
func (c *caller) key(id string) (ledger.Key, error) {
	if id == "" || len(id) > maxIDBytes {
		return ledger.Key{}, invalid("id must have from 1 to %d bytes", maxIDBytes)
	}
	sum := sha256.Sum256([]byte(c.identity + id))
	return ledger.Key(sum[:]), nil
}

func (c *caller) call(id string, effects []*ledgerv1.Effect) *journalv1.Call {
	return &journalv1.Call{Id: id, Namespace: c.Namespace, ServiceAccount: c.ServiceAccount, Pod: c.Pod, Effects: effects}
}

// mention is call for an entry that follows the one which says the rest.
func (c *caller) mention(id string) *journalv1.Call {
	return &journalv1.Call{Id: id, Namespace: c.Namespace, ServiceAccount: c.ServiceAccount}
}

// appendField keeps the boundaries between fields in what is hashed.
func appendField(b []byte, s string) []byte {
	return append(append(strconv.AppendInt(b, int64(len(s)), 10), ':'), s...)
}
