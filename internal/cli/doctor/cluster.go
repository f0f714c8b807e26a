package doctor

import (
	"cmp"
	"context"
	"maps"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/policy"
)

func (p *Patient) unchecked(namespace, what string, err error) {
	p.add(Warning, "NotChecked", namespace, "", "Cannot check %s: %v", what, err)
}

func (p *Patient) classes(ctx context.Context) {
	var classes v1alpha1.EffectClassList
	if err := p.Cluster.List(ctx, &classes); err != nil {
		p.unchecked("", "the classes", err)
		return
	}
	var drafts []string
	for _, class := range classes.Items {
		if _, draft := class.Annotations[v1alpha1.AnnotationReview]; draft {
			drafts = append(drafts, class.Name)
		}
		if meta.IsStatusConditionFalse(class.Status.Conditions, v1alpha1.ConditionReady) {
			p.add(Problem, denial.ClassNotReady, "", "See: kubectl describe effectclass "+class.Name, "The class %s is not ready, so every call to its hosts is denied.", class.Name)
		}
	}
	if drafts != nil {
		p.add(Warning, "ClassIsDraft", "", "Review them, and remove the annotation "+v1alpha1.AnnotationReview+".", "These classes are drafts: %s.", abridge(drafts))
	}
}

func (p *Patient) namespaces(ctx context.Context) {
	var list corev1.NamespaceList
	var budgets v1alpha1.RiskBudgetList
	var err error
	if p.Namespace == "" {
		err = p.Cluster.List(ctx, &list)
	} else {
		list.Items = make([]corev1.Namespace, 1)
		err = p.Cluster.Get(ctx, client.ObjectKey{Name: p.Namespace}, &list.Items[0])
	}
	if err := cmp.Or(err, p.Cluster.List(ctx, &budgets, client.InNamespace(p.Namespace))); err != nil {
		p.add(Problem, "NotChecked", p.Namespace, "", "Cannot check which pods are governed: %v", err)
		return
	}
	policy.OldestFirst(budgets.Items)
	forest, _ := policy.CompileForest(budgets.Items, func(string) (map[string]string, error) { return nil, nil }) // only selectors matter here
	budgeted := forest.Namespaces()
	for _, namespace := range list.Items {
		govern, labelled := namespace.Labels[v1alpha1.LabelGovern]
		if hasBudget := slices.Contains(budgeted, namespace.Name); labelled || hasBudget || p.Namespace != "" {
			p.namespace(ctx, namespace.Name, govern, hasBudget, forest)
		}
	}
}

func (p *Patient) namespace(ctx context.Context, name, govern string, hasBudget bool, forest *policy.Forest) {
	var pods corev1.PodList
	if err := p.Cluster.List(ctx, &pods, client.InNamespace(name)); err != nil {
		p.add(Problem, "NotChecked", name, "", "Cannot check the pods of %s: %v", name, err)
		return
	}
	running := slices.DeleteFunc(pods.Items, func(pod corev1.Pod) bool {
		return pod.DeletionTimestamp != nil || pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed
	})
	before, label := len(p.findings), "kubectl label --overwrite namespace "+name+" "+v1alpha1.LabelGovern+"="
	switch governed := govern == v1alpha1.GovernEnabled || govern == v1alpha1.GovernObserve; {
	case !governed && govern != "" && govern != "disabled":
		p.add(Problem, "NamespaceUngoverned", name, "Run: "+label+"enabled", "The label of %s is %q, so none of its pods can start.", name, govern)
	case !governed && (p.Namespace != "" || hasBudget && len(running) > 0):
		p.add(Problem, "NamespaceUngoverned", name, "Run: "+label+"observe", "The namespace %s is not governed, so no budget binds its pods.", name)
	case govern == v1alpha1.GovernObserve:
		p.add(Warning, "NamespaceObserves", name, "When nothing more would be denied, run: "+label+"enabled", "The namespace %s only observes, so nothing is blocked.", name)
	}
	affected := map[ailment][]string{}
	for i := range running {
		if found := p.ailmentOf(&running[i], govern, forest); found.check != "" {
			affected[found] = append(affected[found], running[i].Name)
		}
	}
	for _, a := range slices.SortedFunc(maps.Keys(affected), func(x, y ailment) int { return cmp.Compare(x.level+x.text, y.level+y.text) }) {
		fix := "Replace them, as with: kubectl rollout restart deployment -n " + name
		if a.check == denial.NoBudget {
			fix = "Apply a RiskBudget, or widen a selector."
		}
		p.add(a.level, a.check, name, fix, "Pods of %s %s: %s.", name, a.text, abridge(affected[a]))
	}
	if len(p.findings) == before && govern == v1alpha1.GovernEnabled {
		p.add(OK, "PodUngoverned", name, "", "The namespace %s enforces, and its pods (%d) have a current sidecar and a budget.", name, len(running))
	}
}

type ailment struct{ level, check, text string }

func (p *Patient) ailmentOf(pod *corev1.Pod, govern string, forest *policy.Forest) ailment {
	enforced, governed := govern == v1alpha1.GovernEnabled, govern == v1alpha1.GovernEnabled || govern == v1alpha1.GovernObserve
	i := slices.IndexFunc(pod.Spec.InitContainers, func(c corev1.Container) bool { return c.Name == podenv.SidecarContainer })
	switch {
	case i < 0 && governed:
		return ailment{Problem, "PodUngoverned", "have no sidecar, so nothing sees their calls"}
	case i < 0:
		return ailment{}
	case !governed:
		return ailment{Problem, "PodStale", "still have a sidecar, which the ledger refuses"}
	}
	sidecar := pod.Spec.InitContainers[i]
	route := forest.Route(policy.Agent{Namespace: pod.Namespace, ServiceAccount: cmp.Or(pod.Spec.ServiceAccountName, "default"), Labels: pod.Labels})
	switch observes := slices.Contains(sidecar.Args, "--observe=true"); {
	case observes && enforced:
		return ailment{Problem, "PodStale", "date from when it observed, and still forward unclassified calls"}
	case !observes && !enforced:
		return ailment{Problem, "PodStale", "date from when it enforced, and still deny unclassified calls"}
	case route.Refusal.GetCode() == denial.NoBudget:
		return ailment{map[bool]string{true: Problem, false: Warning}[enforced], denial.NoBudget, "are selected by no budget"}
	case p.SidecarImage != "" && sidecar.Image != p.SidecarImage:
		return ailment{Warning, "PodStale", "have another sidecar image than " + p.SidecarImage}
	}
	return ailment{}
}
