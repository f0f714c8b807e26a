package ledgerd

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

// world records what tools would have received, and checks that against the policy alone.
type world struct {
	*harness
	*rand.Rand
	// limits has budgets, which last an hour, and exceptions and tokens, which last for good.
	limits    map[string]int
	forwarded []forwarded
	holds     []*ledgerv1.ReleaseRequest
	tokens    []string
	// payers lists, for a token, itself, its ancestors and its issuer's budgets.
	payers     map[string][]string
	exceptions map[string]string
	seen       map[string]int
}

type forwarded struct {
	at      int64
	dollars int
	payers  []string
}

var worldBudgets = top("limits: [{unit: USD, amount: 150, window: 1h}]") +
	child("team", "selector: {serviceAccounts: [a, b]}, pressure: [{above: 0.7, holdTimeout: 5s}], escalation: {}, "+
		"limits: [{unit: USD, amount: 60, window: 1h}], perAgent: {limits: [{unit: USD, amount: 40, window: 1h}]}")

var ordinaryPayers = map[string][]string{"a": {"top", "team", "a"}, "b": {"top", "team", "b"}, "c": {"top"}}

func TestNoOrderOfOperationsAndCrashesOverdraws(t *testing.T) {
	testenv.SkipIfShort(t, "several seconds")
	seen := map[string]int{}
	for seed := range uint64(10) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := &world{
				harness: newHarness(t, worldBudgets), Rand: rand.New(rand.NewPCG(seed, 5)), seen: seen, tokens: []string{""},
				limits: map[string]int{"top": 150, "team": 60, "a": 40, "b": 40}, payers: map[string][]string{}, exceptions: map[string]string{},
			}
			for range 400 {
				w.step()
			}
			// Nothing stays held once everything has expired.
			for range 2 {
				w.wait(2 * time.Hour)
				w.sync("")
			}
			w.expect(payment("c", "150"), "admitted")
		})
	}
	for _, payer := range []string{"budget", "hold", "exception", "capability", "narrowed", "denied"} {
		if seen[payer] < 10 {
			t.Errorf("too few calls were of the kind %s: %v", payer, seen)
		}
	}
}

func (w *world) step() {
	account, dollars := string("abc"[w.IntN(3)]), 1+w.IntN(12)
	token := w.tokens[max(0, len(w.tokens)-1-w.IntN(2))]
	switch n := w.IntN(100); {
	case n < 30:
		w.send(payment(account, strconv.Itoa(dollars)), dollars)
	case n < 50:
		w.send(paidBy(payment(account, strconv.Itoa(dollars)), "", token), dollars)
	case n < 58:
		id, _ := w.hold(account, strconv.Itoa(dollars))
		w.holds = append(w.holds, &ledgerv1.ReleaseRequest{Id: id, Agent: agent(account)})
	case n < 68 && len(w.holds) > 0:
		hold := w.holds[max(0, len(w.holds)-1-w.IntN(2))]
		if w.IntN(4) > 0 {
			w.send(paidBy(payment(hold.Agent.ServiceAccount, strconv.Itoa(dollars)), hold.Id, ""), dollars)
		}
		_, _ = w.Release(w.Context(), hold) // it may have gone
	case n < 73:
		w.issue(account, "", 3*dollars)
	case n < 78:
		w.issue(account, token, 2*dollars)
	case n < 80:
		_, err := w.Revoke(w.Context(), &ledgerv1.RevokeRequest{Token: token, Agent: agent(account)})
		testenv.Check(w, err)
	case n < 86:
		w.changeException()
	case n < 88:
		w.crash()
	default:
		w.wait(time.Duration(w.IntN(600)) * time.Second)
	}
}

func (w *world) issue(account, parent string, dollars int) {
	req := delegation(account, parent, strconv.Itoa(dollars))
	resp, err := w.Delegate(w.Context(), req)
	testenv.Check(w, err)
	if resp.Denial != nil {
		return
	}
	backers := w.payers[parent]
	if parent == "" {
		backers = ordinaryPayers[account]
	}
	w.tokens, w.limits[req.Token], w.payers[req.Token] = append(w.tokens, req.Token), dollars, append([]string{req.Token}, backers...)
}

// changeException creates, deletes or revokes one. Names come round again.
func (w *world) changeException() {
	n := len(w.forwarded)/20*2 + w.IntN(2)
	name, budget := fmt.Sprint("e", n), []string{"team", "top"}[n%2]
	w.limits["ns/"+name], w.payers["ns/"+name] = 30, [][]string{{"ns/" + name, "top"}, {"ns/" + name}}[n%2]
	states := []string{"", testenv.Exception("ns", name, budget, "30", "decision: Revoked"), approved(name, budget, "30")}
	w.exceptions[name] = states[min(2, w.IntN(8))]
	yaml := worldBudgets
	for _, exception := range w.exceptions {
		yaml += exception
	}
	w.apply(yaml)
}

func (w *world) send(req *ledgerv1.ReserveRequest, dollars int) {
	w.disk.failBefore.Store(w.IntN(40) == 0)
	w.disk.failAfter.Store(w.IntN(40) == 0)
	resp, err := w.Reserve(w.Context(), req)
	w.disk.failBefore.Store(false)
	w.disk.failAfter.Store(false)
	if err != nil || !resp.Admitted {
		w.seen["denied"]++
		return
	}
	switch w.IntN(6) {
	case 0:
		_, err = w.Cancel(w.Context(), &ledgerv1.CancelRequest{Id: req.Id, Agent: req.Agent})
		testenv.Check(w, err)
		return
	case 1: // the sidecar dies
	default:
		_, err = w.Confirm(w.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent})
		testenv.Check(w, err)
	}
	kind, payers := "budget", ordinaryPayers[req.Agent.ServiceAccount]
	switch {
	case resp.Exception != "":
		kind, payers = "exception", w.payers[resp.Exception]
		if w.exceptions[resp.Exception[3:]] == "" {
			w.Fatalf("%s paid, and does not exist", resp.Exception)
		}
	case req.Capability != "":
		kind, payers = "capability", w.payers[req.Capability]
		if payers[1] != "top" {
			kind = "narrowed"
		}
	case req.Hold != "":
		kind = "hold"
	}
	w.seen[kind]++
	w.forwarded = append(w.forwarded, forwarded{w.clock.Load(), dollars, payers})
	w.check()
}

func (w *world) check() {
	used := map[string]int{}
	for _, f := range w.forwarded {
		for _, payer := range f.payers {
			if forGood := w.payers[payer] != nil; forGood || w.clock.Load()-f.at < int64(time.Hour) {
				used[payer] += f.dollars
			}
		}
	}
	for payer, dollars := range used {
		if dollars > w.limits[payer] {
			w.Fatalf("%s has paid %d of %d", payer, dollars, w.limits[payer])
		}
	}
}
