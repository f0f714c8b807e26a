package ledgerd

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing/synctest"

	"google.golang.org/protobuf/proto"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/internal/auditor"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

// The tables are tiny, so that they are often full.
var simulatedCapacity = tenant.Capacity{
	Receipts: 20, Exceptions: 8, Requests: 10, Holds: 5, AgentHolds: 2, Capabilities: 6, AgentCapabilities: 3, HoldBacks: 12,
}

var simulatedRules = auditor.Rules{
	SafeReceipts: simulatedCapacity.Receipts / len(simulatedAgents),
	Exceptions:   simulatedCapacity.Exceptions,
	Classes: map[string]auditor.Losses{
		"pay":   {Mean: 1, Calm: 1, First: 1},
		"bulk":  {Mean: 1, Calm: 1, First: 1},
		"order": {Mean: 0.1, Calm: 0.1, First: 0.5},
		"buy":   {Mean: 0.25, Calm: 0.52, First: 0.52},
		"hedge": {Mean: 0.25, Calm: 0.52, First: 1},
	},
}

var simulatedClasses = testenv.Payments + priced("order", tenthOrHalf, "") + priced("buy", paperBeta, "") +
	priced("hedge", paperBeta+", stressRecovery: {fixed: 0}", "") +
	testenv.Class("bulk", "reversibility: Irreversible, match: [{mcp: {hosts: [shop.test], tools: [bulk]}}], "+
		"charges: [{unit: USD, value: args.amount}, {unit: records, value: args.records}]")

// operators is the cluster's objects, as people have left them.
type operators struct {
	// specs has each budget's, by namespace/name.
	specs      map[string]*v1alpha1.RiskBudgetSpec
	exceptions []*ledgerv1.Exception
	// requests are those that the ledger has reported as needing an object.
	requests []*ledgerv1.Exception
	// teamHasJoined says that the team's top budget has the organisation's as its parent.
	teamHasJoined bool
	observing     map[string]bool
}

var simulatedBudgets = []string{"org/top", "org/small", "team/top"}

// setUp gives the ledger its first policy, with no faults.
func (s *simulation) setUp() {
	s.operators = operators{specs: map[string]*v1alpha1.RiskBudgetSpec{}, teamHasJoined: s.oneIn(2), observing: map[string]bool{}}
	for _, id := range simulatedBudgets {
		s.operators.specs[id] = s.newSpec(id)
	}
	_, classes, err := testenv.Policy(s.t, simulatedClasses).Encode()
	testenv.Check(s.t, err)
	finish := func() {
		for len(s.waitingWrites()) > 0 {
			w := s.waitingWrites()[0]
			w.store.waiting[w.journal] <- noFault
			s.collectAnswers()
		}
	}
	send(s, s.replicas[0], "", (*Server).SyncClasses, &ledgerv1.SyncClassesRequest{Classes: classes}, nil)
	finish()
	for _, name := range simulatedNamespaces {
		s.sync(s.replicas[0], name)
		finish()
	}
	for _, r := range s.replicas {
		s.discover(r)
		finish()
	}
}

func (s *simulation) newSpec(id string) *v1alpha1.RiskBudgetSpec {
	dollars := func(window string, among ...int) v1alpha1.Limit {
		return v1alpha1.Limit{Unit: "USD", Amount: v1alpha1.Amount(fmt.Sprint(pick(s, among...))), Window: window, Lifetime: window == ""}
	}
	spec := &v1alpha1.RiskBudgetSpec{
		Limits: []v1alpha1.Limit{dollars(pick(s, "5s", "20s"), 60, 100, 250), dollars(pick(s, "2m", "10m", ""), 800, 3000, 9000)},
		Frozen: s.oneIn(30),
		Surge:  &v1alpha1.Surge{HoldBack: "10s", Share: new(pick(s, 0.2, 1))},
	}
	if !s.oneIn(5) {
		spec.Limits = append(spec.Limits, v1alpha1.Limit{Unit: "records", Amount: "12", Window: "30s"})
	}
	if s.oneIn(4) {
		spec.Mode = v1alpha1.ModeObserve
	}
	if s.oneIn(2) {
		spec.PerAgent = &v1alpha1.PerAgent{Limits: []v1alpha1.Limit{dollars("20s", 50, 150)}}
	}
	if s.oneIn(2) {
		spec.Escalation = &v1alpha1.Escalation{
			RequestTimeout: pick(s, "2s", "20s"),
			ValidFor:       "30s",
			Limits:         []v1alpha1.Limit{dollars("30s", 150)},
		}
	}
	if s.oneIn(2) {
		spec.Portfolio = &v1alpha1.Portfolio{Confidence: new(0.9)}
	}
	if s.oneIn(4) {
		spec.Pressure = []v1alpha1.PressureStep{{Above: 0.5, Confidence: new(0.99), HoldTimeout: "1s"}, {Above: 0.9, MinPriority: new(int32(1))}}
	}
	switch id {
	case "org/top":
		spec.AllowChildrenFrom = &metav1.LabelSelector{}
	case "org/small":
		spec.Parent = &v1alpha1.ParentReference{Name: "top"}
		spec.Selector = &v1alpha1.AgentSelector{ServiceAccounts: pick(s, []string{"a"}, []string{"a", "b"})}
	}
	return spec
}

func (s *simulation) operatorActs() {
	r, name := pick(s, s.replicas...), pick(s, simulatedNamespaces...)
	s.doOneOf(
		action{20, func() { s.sync(r, name) }},
		action{20, func() { s.discover(r) }},
		action{16, func() { s.editBudget(r) }},
		action{16, func() { s.editExceptions(r) }},
		action{4, func() { s.moveTeam(r) }},
		action{3, func() { s.relabel(name) }},
		action{24, func() { s.settle(r) }},
		action{4, func() { s.revokeSomething(r, name) }},
		action{5, func() { s.repair(r, name) }},
		action{3, func() { s.runLong(r, "the journals are pruned", (*Server).prune, nil) }},
	)
}

// runLong starts something that takes several batches, unless the replica is busy with another.
func (s *simulation) runLong(r *replica, what string, run func(*Server, context.Context) error, then func()) {
	if r.busy {
		return
	}
	r.busy = true
	method := func(server *Server, ctx context.Context, _ struct{}) (struct{}, error) {
		return struct{}{}, run(server, ctx)
	}
	send(s, r, what, method, struct{}{}, func(_ struct{}, err error) {
		r.busy = false
		if err == nil && then != nil {
			then()
		}
		// Only a simulated fault or a race may keep a journal from being replayed.
		if message := fmt.Sprint(err); strings.Contains(message, "replaying record") && !strings.Contains(message, tenant.ErrAhead.Error()) {
			s.problems = append(s.problems, what+": "+message)
		}
	})
}

func (s *simulation) discover(r *replica) {
	_ = r.discover(s.t.Context())
	synctest.Wait()
}

func (o *operators) tenantOf(namespace string) string {
	if o.teamHasJoined {
		return "org"
	}
	return namespace
}

// sync does what the manager does every second. By the time that it arrives, its policy may be stale.
func (s *simulation) sync(r *replica, name string) {
	o := &s.operators
	req := &ledgerv1.SyncTenantRequest{Tenant: name}
	for _, id := range simulatedBudgets {
		namespace, budget, _ := strings.Cut(id, "/")
		if o.specs[id] == nil || o.tenantOf(namespace) != name {
			continue
		}
		spec := *o.specs[id]
		if namespace != name {
			spec.Parent = &v1alpha1.ParentReference{Name: "top", Namespace: name}
		}
		req.Budgets = append(req.Budgets, &ledgerv1.Budget{Namespace: namespace, Name: budget, SpecJson: s.toJSON(spec)})
	}
	for _, e := range o.exceptions {
		if o.tenantOf(e.Namespace) == name {
			req.Exceptions = append(req.Exceptions, e)
		}
	}

	var resp *ledgerv1.SyncTenantResponse
	s.runLong(r, "the policy of "+name+" is synced", func(server *Server, ctx context.Context) (err error) {
		resp, err = server.SyncTenant(ctx, req)
		return err
	}, func() {
		s.auditor.CheckExceptions(name, req.Exceptions)
		for _, status := range resp.Tenant.Exceptions {
			if status.NeedsObject {
				o.requests = append(o.requests, status.Exception)
			}
		}
	})
}

func (s *simulation) toJSON(spec any) string {
	encoded, err := json.Marshal(spec)
	testenv.Check(s.t, err)
	return string(encoded)
}

func (s *simulation) editBudget(r *replica) {
	id := pick(s, simulatedBudgets...)
	s.operators.specs[id] = s.newSpec(id)
	if id == "org/small" && s.oneIn(3) {
		s.operators.specs[id] = nil
	}
	s.log("the budget %s becomes %s", id, s.toJSON(s.operators.specs[id]))
	namespace, _, _ := strings.Cut(id, "/")
	s.sync(r, s.operators.tenantOf(namespace))
}

func (s *simulation) moveTeam(r *replica) {
	s.operators.teamHasJoined = !s.operators.teamHasJoined
	s.log("the team is to be in the tenant %s", s.operators.tenantOf("team"))
	s.sync(r, s.operators.tenantOf("team"))
}

func (s *simulation) relabel(namespace string) {
	s.operators.observing[namespace] = s.oneIn(3)
	s.log("the namespace %s observes: %t", namespace, s.operators.observing[namespace])
}

// editExceptions creates, decides or deletes one. It may be a request that denials opened.
func (s *simulation) editExceptions(r *replica) {
	o := &s.operators
	namespace, budget, _ := strings.Cut(pick(s, simulatedBudgets...), "/")
	spec := v1alpha1.ExceptionAllocationSpec{Budget: budget, ValidFor: "1m", Amounts: []v1alpha1.Quantity{{Unit: "USD", Amount: "120"}}}
	e := &ledgerv1.Exception{Namespace: namespace, Name: fmt.Sprint(budget, "-", s.random.IntN(5)), SpecJson: s.toJSON(spec)}
	if request, found := recent(s, o.requests); found && s.oneIn(2) {
		e = proto.CloneOf(request)
	}
	testenv.Check(s.t, json.Unmarshal([]byte(e.SpecJson), &spec))
	spec.Decision = pick(s, v1alpha1.Approved, v1alpha1.Approved, v1alpha1.Approved, v1alpha1.Pending, v1alpha1.Revoked, "")
	e.SpecJson = s.toJSON(spec)

	o.exceptions = slices.DeleteFunc(
		o.exceptions,
		func(old *ledgerv1.Exception) bool { return old.Namespace == e.Namespace && old.Name == e.Name },
	)
	if spec.Decision != "" {
		o.exceptions = append(o.exceptions, e)
	}
	s.log("the exception %s/%s is %s", e.Namespace, e.Name, cmp.Or(spec.Decision, "deleted"))
	s.sync(r, o.tenantOf(e.Namespace))
}

func (s *simulation) settle(r *replica) {
	call, found := recent(s, s.agents.paid)
	if !found {
		return
	}
	row := &ledgerv1.Settlement{Receipt: call.Id, Unit: "USD", Loss: fmt.Sprint(pick(s, 0, 2, 8, 25, 70))}
	req := &ledgerv1.SettleRequest{
		Namespace: call.Agent.Namespace, Settlements: []*ledgerv1.Settlement{row},
		AllowLargeLosses: s.oneIn(2), Correction: pick(s, "", "a slip", "a slip"),
	}
	send(s, r, call.Id+" is settled at "+row.Loss, (*Server).Settle, req, func(resp *ledgerv1.SettleResponse, err error) {
		if err == nil && resp.Results[0].Error == "" {
			s.auditor.Acknowledged("settled " + call.Id)
		}
	})
}

// revokeSomething lists a namespace's capabilities or holds, and revokes one.
func (s *simulation) revokeSomething(r *replica, namespace string) {
	if s.oneIn(2) {
		list := &ledgerv1.ListHoldsRequest{Namespace: namespace}
		send(s, r, "", (*Server).ListHolds, list, func(resp *ledgerv1.ListHoldsResponse, _ error) {
			if hold, found := recent(s, resp.GetHolds()); found {
				send(s, r, "a hold is revoked", (*Server).RevokeHold, &ledgerv1.RevokeHoldRequest{Namespace: namespace, Id: hold.Id}, nil)
			}
		})
		return
	}
	list := &ledgerv1.ListCapabilitiesRequest{Namespace: namespace}
	send(s, r, "", (*Server).ListCapabilities, list, func(resp *ledgerv1.ListCapabilitiesResponse, _ error) {
		if c, found := recent(s, resp.GetCapabilities()); found {
			req := &ledgerv1.RevokeCapabilityRequest{Namespace: namespace, Id: c.Id}
			send(s, r, "a capability is revoked", (*Server).RevokeCapability, req, nil)
		}
	})
}

func (s *simulation) repair(r *replica, namespace string) {
	req := &ledgerv1.RepairRequest{Namespace: namespace, Clock: !s.oneIn(4), Totals: s.oneIn(4)}
	what := fmt.Sprintf("%s is repaired (clock: %t, totals: %t)", namespace, req.Clock, req.Totals)
	s.runLong(r, what, func(server *Server, ctx context.Context) error {
		_, err := server.Repair(ctx, req)
		return err
	}, nil)
}
