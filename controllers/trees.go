package controllers

import (
	"context"
	"maps"
	"slices"
	"sync"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/policy"
)

// trees caches which namespaces make up each tenant. It is rebuilt once for each change, not on every pass of every tenant.
type trees struct {
	reader client.Reader

	mu      sync.Mutex
	forest  *policy.Forest // nil after a change
	members map[string][]string
}

func (t *trees) invalidate() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.forest = nil
}

// roots lists the tenants as of the last pass.
func (t *trees) roots() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Keys(t.members))
}

// tenant returns a tenant's budgets, oldest first. The forest has each of them.
func (t *trees) tenant(ctx context.Context, name string) (*policy.Forest, []v1alpha1.RiskBudget, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for {
		if err := t.build(ctx); err != nil {
			return nil, nil, err
		}
		var budgets []v1alpha1.RiskBudget
		for _, namespace := range t.members[name] {
			var list v1alpha1.RiskBudgetList
			if err := t.reader.List(ctx, &list, client.InNamespace(namespace)); err != nil {
				return nil, nil, err
			}
			budgets = append(budgets, list.Items...)
		}
		if !slices.ContainsFunc(budgets, func(b v1alpha1.RiskBudget) bool { return t.forest.Budget(b.Namespace, b.Name) == nil }) {
			policy.OldestFirst(budgets)
			return t.forest, budgets, nil
		}
		t.forest = nil // The client's cache has a budget whose event has not arrived yet.
	}
}

func (t *trees) build(ctx context.Context) error {
	if t.forest != nil {
		return nil
	}
	var list v1alpha1.RiskBudgetList
	if err := t.reader.List(ctx, &list, client.UnsafeDisableDeepCopy); err != nil {
		return err
	}
	policy.OldestFirst(list.Items)
	forest, err := policy.CompileForest(list.Items, kube.NamespaceLabels(ctx, t.reader))
	if err != nil {
		return err
	}
	t.forest = forest
	t.members = map[string][]string{}
	for _, b := range forest.Budgets {
		if tenant := forest.Tenant(b.Namespace); !slices.Contains(t.members[tenant], b.Namespace) {
			t.members[tenant] = append(t.members[tenant], b.Namespace)
		}
	}
	return nil
}
