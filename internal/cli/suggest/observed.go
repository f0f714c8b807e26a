package suggest

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
)

// maxKinds bounds what an agent that makes up paths can cost.
const maxKinds = 2000

// Observed counts each kind of unclassified call.
type Observed map[kind]uint64

type kind struct{ host, method, path, tool string }

// Add counts a refused call. It returns false, and counts nothing, for a new kind past the limit.
func (o Observed) Add(r *ledgerv1.Refusal) bool {
	k := kind{r.Host, r.Method, r.Path, r.Tool}
	if o[k] == 0 && len(o) >= maxKinds {
		return false
	}
	o[k] += r.Count
	return true
}

func compareKinds(a, b kind) int {
	return cmp.Or(cmp.Compare(a.host, b.host), cmp.Compare(a.path, b.path), cmp.Compare(a.method, b.method), cmp.Compare(a.tool, b.tool))
}

// Drafts returns drafts for the observed calls, except those that a class has come to match since.
func (o Observed) Drafts(classes *classify.Classifier) (drafts []Draft) {
	var requests []request
	for _, k := range slices.SortedFunc(maps.Keys(o), compareKinds) {
		host, err := policy.ParseHost(k.host)
		// A stdio server may have been given no host.
		isUnnamed := k.host == policy.Host{}.String()
		if err != nil && !isUnnamed || k.isClassified(host, classes) {
			continue
		}
		mcpHost := k.host
		if named := classes.MCPHost(host); named != host.Name {
			mcpHost = named
		}
		rpcMethod, isRPC := strings.CutPrefix(k.method, classify.ReportedMethodPrefix)
		seen := fmt.Sprintf("Calls seen: %d.", o[k])
		switch {
		case k.tool != "":
			drafts = append(drafts, ofTool(mcpHost, k.path, Tool{Name: k.tool}, seen))
		case isRPC:
			// An agent that calls the method "*" must not get a draft for every method.
			if policy.ValidRPCMethod(rpcMethod) {
				drafts = append(drafts, ofMethod(mcpHost, k.path, rpcMethod, seen))
			}
		case isUnnamed: // the line was not JSON-RPC, so no class could match it
		case k.method != "":
			requests = append(requests, request{host: k.host, method: k.method, path: k.path, note: seen})
		case host.Port == 443 || host.Port == 8443:
			drafts = append(drafts, Draft{
				name:    slug(label(k.host), "reads"),
				free:    true,
				matches: []string{fmt.Sprintf("{http: {hosts: [%s], methods: [GET, HEAD]}}", quote(k.host))},
				notes: []string{
					seen + " Its TLS was not opened, because it had no class. Once this is applied, suggest will see its other calls.",
					"If nothing at this host has an effect, as with a model's API, use this match instead: {tls: {hosts: [" + quote(k.host) + "]}}",
				},
			})
		default:
			drafts = append(drafts, Draft{
				name:    slug(label(k.host), fmt.Sprint(host.Port)),
				matches: []string{fmt.Sprintf("{tcp: {hosts: [%s]}}", quote(k.host))},
				notes: []string{
					seen + " It is not plain HTTP, so each connection is charged, whatever is sent over it. If it is HTTPS, use an http match.",
				},
			})
		}
	}
	return append(drafts, ofRequests(requests)...)
}

// isClassified says whether the classes now cover this kind of call.
func (k kind) isClassified(host policy.Host, classes *classify.Classifier) bool {
	if k.method == "" && k.tool == "" {
		_, passes := classes.Connection(host, true)
		return passes || classes.Reads(host)
	}
	req := classify.ToolCall(host, k.tool, []byte("{}"))
	if rpcMethod, isRPC := strings.CutPrefix(k.method, classify.ReportedMethodPrefix); isRPC {
		req = classify.MethodCall(host, rpcMethod, []byte("{}"))
	} else if k.tool == "" {
		r, err := http.NewRequest(k.method, "https://"+k.host+strings.ReplaceAll(k.path, "*", "0"), http.NoBody)
		if err != nil {
			return true // no class could name it
		}
		req, _ = classify.Read(r, classify.Origin{})
	}
	refusal := classes.Classify(req, classify.Hypothetical(nil)).Refusal
	return refusal == nil || refusal.Code != denial.Unclassified
}
