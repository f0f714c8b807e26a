package replay

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/manifest"
)

// vocabulary is model-labelled, from tools' names alone. The first entry that
// fits a name applies, and a name that none fits is an effect.
var vocabulary = []struct {
	class string
	names *regexp.Regexp
	free  bool
	// moneyCharge is a charge in USD as YAML, if the class has one.
	moneyCharge string
}{
	{
		class: "read",
		names: regexp.MustCompile(`^(get|list|read|search|find|check|query|view|show|describe|lookup|calculate|think)(_|$)|^transfer_to_human`),
		free:  true,
	},
	{
		class:       "booking",
		names:       regexp.MustCompile(`^book_reservation$`),
		moneyCharge: `{unit: USD, value: "sum(args.payment_methods.map(p, p.amount))", ifAbsent: 0, recovery: {fixed: 0.5}}`,
	},
	{
		class:       "money",
		names:       regexp.MustCompile(`money|transaction|certificate|payment|refund|transfer|^pay(_|$)`),
		moneyCharge: `{unit: USD, value: args.amount, ifAbsent: 0}`,
	},
	{class: "change", names: regexp.MustCompile(``)},
}

// classYAML takes a class's name and number, its terms and its tools.
const classYAML = "---\n{apiVersion: irbudget.dev/v1alpha1, kind: EffectClass, metadata: {name: %s-%d}, " +
	"spec: {%s, match: [{mcp: {hosts: [tools.example], tools: %s}}]}}\n"

var wordStart = regexp.MustCompile(`([a-z])([A-Z])|[-.]`)

// Vocabulary is the built-in classes for the tools that were called. Each effect is also charged one of the unit effects.
func Vocabulary(trajectories []Trajectory) manifest.File {
	tools := make([]map[string]bool, len(vocabulary))
	for i := range tools {
		tools[i] = map[string]bool{}
	}
	for _, t := range trajectories {
		for _, call := range t.calls {
			name := strings.ToLower(wordStart.ReplaceAllString(call.tool, "${1}_${2}"))
			i := 0
			for !vocabulary[i].names.MatchString(name) {
				i++
			}
			tools[i][call.tool] = true
		}
	}
	var text strings.Builder
	for i, entry := range vocabulary {
		charges := "{unit: effects, value: 1}"
		if entry.moneyCharge != "" {
			charges = entry.moneyCharge + ", " + charges
		}
		terms := "reversibility: Compensatable, charges: [" + charges + "]"
		if entry.free {
			terms = "reversibility: ReadOnly"
		}
		// A model can make up a name that no class could hold. Such a call is unclassified.
		names := slices.DeleteFunc(slices.Sorted(maps.Keys(tools[i])), func(name string) bool { return !toolName.MatchString(name) })
		for n, chunk := range slices.Collect(slices.Chunk(names, 256)) {
			list, _ := json.Marshal(chunk) // Strings always encode.
			fmt.Fprintf(&text, classYAML, entry.class, n, terms, list)
		}
	}
	return manifest.File{Name: "the built-in vocabulary", Content: text.String()}
}

var toolName = regexp.MustCompile(`^[\w.-]{1,128}$`)

// Budget limits USD, and lets the other units of a policy's classes run free.
func Budget(p *manifest.Policy, dollars amount.Amount) manifest.File {
	limits := map[string]amount.Amount{}
	for _, class := range p.Classes {
		for _, charge := range class.Spec.Charges {
			limits[charge.Unit] = amount.Max
		}
	}
	limits["USD"] = dollars
	text := "apiVersion: irbudget.dev/v1alpha1\nkind: RiskBudget\nmetadata: {name: fleet, namespace: replay}\nspec:\n  limits:\n"
	for _, unit := range slices.Sorted(maps.Keys(limits)) {
		text += fmt.Sprintf("  - {unit: %q, amount: \"%s\", lifetime: true}\n", unit, limits[unit])
	}
	return manifest.File{Name: "the built-in budget", Content: text}
}
