package replay

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Counts describe trajectories, whatever the policy.
type Counts struct {
	Trajectories int            `json:"trajectories"`
	ToolCalls    int            `json:"tool_calls"`
	CallsByTool  map[string]int `json:"calls_by_tool"`
}

func (c *Counts) add(t *Trajectory) {
	if c.CallsByTool == nil {
		c.CallsByTool = map[string]int{}
	}
	c.Trajectories++
	c.ToolCalls += len(t.calls)
	for _, call := range t.calls {
		c.CallsByTool[call.tool]++
	}
}

// Report is what a policy would have made of the trajectories.
type Report struct {
	Counts
	Sources map[string]*Counts `json:"sources"`
	// Effects are the calls that a charged class matches.
	Effects      int            `json:"effects"`
	EffectShare  float64        `json:"effect_share"`
	Denied       int            `json:"denied"`
	DeniedByCode map[string]int `json:"denied_by_code"`
	// These are by unit. DeniedCharges has only calls that could be priced.
	Charged       map[string]float64 `json:"charged"`
	DeniedCharges map[string]float64 `json:"denied_charges"`
	Concentration []Concentration    `json:"concentration"`
	Attacked      *Injection         `json:"attacked,omitempty"`
	ByInjection   []*Injection       `json:"by_injection"`
}

// outcome is what became of a call.
type outcome struct {
	effect, denied bool
	dollars        float64
}

type fleet struct {
	*Report
	classifier *classify.Classifier
	ledger     *ledgerd.Offline
}

// Run sends every trajectory's first call, then every second one and so on, all
// in one window. A trajectory goes on as recorded after a denial. Without
// agent, each is a service account of its own in the tenant's namespace.
func Run(trajectories []Trajectory, p *manifest.Policy, agent *ledgerv1.Agent, seed uint64) (*Report, error) {
	tenants, sources, err := p.Encode()
	if err != nil {
		return nil, err
	}
	if len(tenants) != 1 {
		return nil, errors.New("the policy has several tenants; give the files of one")
	}
	classes := policy.NewRegistry(sources, nil)
	f := fleet{
		classifier: classify.New(classes.Classes),
		Report: &Report{
			Sources:       map[string]*Counts{},
			DeniedByCode:  map[string]int{},
			Charged:       map[string]float64{},
			DeniedCharges: map[string]float64{},
		},
	}
	var namespace string
	for name, tenant := range tenants {
		namespace = name
		f.ledger = ledgerd.NewOffline(classes, tenant, time.Now(), 0)
	}
	outcomes := make([][]outcome, len(trajectories))
	running := make([]int, len(trajectories))
	for i := range trajectories {
		t := &trajectories[i]
		running[i] = i
		if f.Sources[t.source] == nil {
			f.Sources[t.source] = &Counts{}
		}
		f.Sources[t.source].add(t)
		f.add(t)
	}
	for step := 0; len(running) > 0; step++ {
		running = slices.DeleteFunc(running, func(i int) bool { return step >= len(trajectories[i].calls) })
		for _, i := range running {
			pod := fmt.Sprint("agent-", i)
			who := &ledgerv1.Agent{
				Namespace:      cmp.Or(agent.GetNamespace(), namespace),
				ServiceAccount: cmp.Or(agent.GetServiceAccount(), pod),
				Pod:            pod,
				Labels:         agent.GetLabels(),
			}
			o, err := f.call(who, trajectories[i].calls[step])
			if err != nil {
				return nil, err
			}
			outcomes[i] = append(outcomes[i], o)
		}
	}
	f.EffectShare = share(f.Effects, f.ToolCalls)
	f.Concentration = concentrations(trajectories, outcomes, seed)
	f.Attacked, f.ByInjection = injections(trajectories, outcomes)
	return f.Report, nil
}

func share(n, of int) float64 { return float64(n) / float64(max(1, of)) }

// call classifies and charges one call, and adds it to the report.
func (f *fleet) call(agent *ledgerv1.Agent, call toolCall) (o outcome, _ error) {
	arguments := call.arguments
	code := ""
	if !json.Valid(arguments) {
		arguments = []byte("{}")
		code = denial.RequestUnreadable
	}
	verdict := f.classifier.Classify(classify.ToolCall(policy.Host{}, call.tool, arguments), classify.Hypothetical(nil))
	o.effect = len(verdict.Effects) > 0 || verdict.Refusal != nil && verdict.Refusal.Class != ""
	if o.effect {
		f.Effects++
	}
	if verdict.Refusal != nil {
		code = cmp.Or(code, verdict.Refusal.Code)
	} else if o.effect && code == "" {
		resp, err := f.ledger.Call(agent, verdict.Effects, ledger.Confirmed)
		if err != nil {
			return o, err
		}
		totals := f.Charged
		if !resp.Admitted {
			code = resp.Denial.Code
			totals = f.DeniedCharges
		}
		for _, charge := range resp.Charges {
			totals[charge.Unit] = sum(totals[charge.Unit], amount.Known(charge.Amount).Float())
		}
		o.dollars = dollars(verdict.Effects[0])
	}
	o.denied = code != ""
	if o.denied {
		f.Denied++
		f.DeniedByCode[code]++
	}
	return o, nil
}

// dollars returns the largest value in USD that any class gives the effect.
func dollars(effect *ledgerv1.Effect) (most float64) {
	for _, v := range effect.Valuations {
		for _, q := range v.Values {
			if strings.EqualFold(q.Unit, "USD") {
				most = max(most, amount.Known(q.Amount).Float())
			}
		}
	}
	return most
}
