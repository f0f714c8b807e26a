package tenant

import (
	"cmp"
	"crypto/sha256"
	"maps"
	"slices"
	"strconv"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/internal/charge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	// MaxNameBytes bounds the name of a Kubernetes object, or of a user.
	MaxNameBytes = 253

	maxIDBytes = 64
	// maxAgentBytes bounds an agent's names and labels together.
	maxAgentBytes = 16 << 10
)

// Caller is the agent behind a request.
type Caller struct {
	policy.Agent
	// identity tells pods apart. routeKey also covers all else that decides their budgets.
	identity, routeKey string
}

// NewCaller checks an agent's names. Observed says that its namespace is never blocked.
func NewCaller(agent *ledgerv1.Agent, observed bool) (*Caller, error) {
	c := &Caller{Agent: policy.Agent{
		Namespace:      agent.GetNamespace(),
		ServiceAccount: agent.GetServiceAccount(),
		Pod:            cmp.Or(agent.GetPod(), agent.GetServiceAccount()),
		Labels:         agent.GetLabels(),
		Observed:       observed,
	}}
	key := make([]byte, 0, 256)
	for _, name := range [...]string{c.Namespace, c.ServiceAccount, c.Pod} {
		if name == "" || len(name) > MaxNameBytes {
			return nil, errorf(Invalid, "agent needs a namespace and a serviceAccount, of at most %d bytes", MaxNameBytes)
		}
		key = charge.AppendField(key, name)
	}
	identityBytes := len(key)
	if len(c.Labels) > 0 {
		for _, name := range slices.Sorted(maps.Keys(c.Labels)) {
			key = charge.AppendField(key, name)
			key = charge.AppendField(key, c.Labels[name])
		}
	}
	if len(key) > maxAgentBytes {
		return nil, errorf(Invalid, "the agent's labels have more than %d bytes", maxAgentBytes)
	}
	c.routeKey = string(strconv.AppendBool(key, observed))
	c.identity = c.routeKey[:identityBytes]
	return c, nil
}

// storedCaller rebuilds the maker of a hold or a capability, as if its namespace enforced.
func storedCaller(agent *ledgerv1.Agent) *Caller {
	c, _ := NewCaller(agent, false) // It was checked before it was stored.
	return c
}

// account names the caller's service account, as namespace/name.
func (c *Caller) account() string { return c.Namespace + "/" + c.ServiceAccount }

// sharesAccountWith says whether an agent has the caller's service account.
func (c *Caller) sharesAccountWith(agent *ledgerv1.Agent) bool {
	return agent.Namespace == c.Namespace && agent.ServiceAccount == c.ServiceAccount
}

func (c *Caller) stored() *ledgerv1.Agent {
	return &ledgerv1.Agent{Namespace: c.Namespace, ServiceAccount: c.ServiceAccount, Pod: c.Pod, Labels: c.Labels}
}

// callKey binds an id to the caller, who can therefore end no one else's call.
func (c *Caller) callKey(id string) (ledger.Key, error) {
	if id == "" || len(id) > maxIDBytes {
		return ledger.Key{}, errorf(Invalid, "id must have from 1 to %d bytes", maxIDBytes)
	}
	sum := sha256.Sum256([]byte(c.identity + id))
	return ledger.Key(sum[:]), nil
}

// holdKey can never be the key of a call, so no forwarded call can be released as a hold.
func (c *Caller) holdKey(id string) ledger.Key {
	sum := sha256.Sum256([]byte("hold " + c.identity + id))
	return ledger.Key(sum[:])
}

// retryKey binds a key to the service account, which outlives a pod.
func (c *Caller) retryKey(key []byte) ledger.Key {
	content := charge.AppendField(nil, c.Namespace)
	content = charge.AppendField(content, c.ServiceAccount)
	sum := sha256.Sum256(append(content, key...))
	return ledger.Key(sum[:])
}

// describe says in the journal who asked for what.
func (c *Caller) describe(id string, effects []*ledgerv1.Effect) *journalv1.Call {
	return &journalv1.Call{Id: id, Namespace: c.Namespace, ServiceAccount: c.ServiceAccount, Pod: c.Pod, Effects: effects}
}

// mention is describe for an entry that follows the one which says the rest.
func (c *Caller) mention(id string) *journalv1.Call {
	return &journalv1.Call{Id: id, Namespace: c.Namespace, ServiceAccount: c.ServiceAccount}
}

func withoutLabels(agent *ledgerv1.Agent) *ledgerv1.Agent {
	return &ledgerv1.Agent{Namespace: agent.Namespace, ServiceAccount: agent.ServiceAccount, Pod: agent.Pod}
}
