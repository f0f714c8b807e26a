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

func (c *Checker) unchecked(namespace, what string, err error) {
	c.add(Warning, "NotChecked", namespace, "", "Cannot check %s: %v", what, err)
}

func (c *Checker) checkClasses(ctx context.Context) {
	var classes v1alpha1.EffectClassList
	if err := c.Cluster.List(ctx, &classes); err != nil {
		c.unchecked("", "the classes", err)
		return
	}
	var drafts []string
	for _, class := range classes.Items {
		if _, draft := class.Annotations[v1alpha1.AnnotationReview]; draft {
			drafts = append(drafts, class.Name)
		}
		if meta.IsStatusConditionFalse(class.Status.Conditions, v1alpha1.ConditionReady) {
			fix := "See: kubectl describe effectclass " + class.Name
			c.add(Problem, denial.ClassNotReady, "", fix, "The class %s is not ready, so every call to its hosts is denied.", class.Name)
		}
	}
	if drafts != nil {
		fix := "Review them, and remove the annotation " + v1alpha1.AnnotationReview + "."
		c.add(Warning, "ClassIsDraft", "", fix, "These classes are drafts: %s.", abridge(drafts))
	}
}

func (c *Checker) checkNamespaces(ctx context.Context) {
	var list corev1.NamespaceList
	var budgets v1alpha1.RiskBudgetList
	var err error
	if c.Namespace == "" {
		err = c.Cluster.List(ctx, &list)
	} else {
		list.Items = make([]corev1.Namespace, 1)
		err = c.Cluster.Get(ctx, client.ObjectKey{Name: c.Namespace}, &list.Items[0])
	}
	if err := cmp.Or(err, c.Cluster.List(ctx, &budgets, client.InNamespace(c.Namespace))); err != nil {
		c.add(Problem, "NotChecked", c.Namespace, "", "Cannot check which pods are governed: %v", err)
		return
	}
	policy.OldestFirst(budgets.Items)
	// Only the selectors matter here, so no namespace's labels are looked up.
	noLabels := func(string) (map[string]string, error) { return nil, nil }
	forest, _ := policy.CompileForest(budgets.Items, noLabels)
	budgeted := forest.Namespaces()
	for _, namespace := range list.Items {
		govern, labelled := namespace.Labels[v1alpha1.LabelGovern]
		if hasBudget := slices.Contains(budgeted, namespace.Name); labelled || hasBudget || c.Namespace != "" {
			c.checkNamespace(ctx, namespace.Name, govern, hasBudget, forest)
		}
	}
}

func (c *Checker) checkNamespace(ctx context.Context, name, govern string, hasBudget bool, forest *policy.Forest) {
	var pods corev1.PodList
	if err := c.Cluster.List(ctx, &pods, client.InNamespace(name)); err != nil {
		c.add(Problem, "NotChecked", name, "", "Cannot check the pods of %s: %v", name, err)
		return
	}
	running := slices.DeleteFunc(pods.Items, func(pod corev1.Pod) bool {
		return pod.DeletionTimestamp != nil || pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed
	})
	before := len(c.findings)
	label := "kubectl label --overwrite namespace " + name + " " + v1alpha1.LabelGovern + "="
	governed := govern == v1alpha1.GovernEnabled || govern == v1alpha1.GovernObserve
	switch {
	case !governed && govern != "" && govern != "disabled":
		fix := "Run: " + label + "enabled"
		c.add(Problem, "NamespaceUngoverned", name, fix, "The label of %s is %q, so none of its pods can start.", name, govern)
	case !governed && (c.Namespace != "" || hasBudget && len(running) > 0):
		fix := "Run: " + label + "observe"
		c.add(Problem, "NamespaceUngoverned", name, fix, "The namespace %s is not governed, so no budget binds its pods.", name)
	case govern == v1alpha1.GovernObserve:
		fix := "When nothing more would be denied, run: " + label + "enabled"
		c.add(Warning, "NamespaceObserves", name, fix, "The namespace %s only observes, so nothing is blocked.", name)
	}
	affected := map[podFault][]string{}
	for i := range running {
		if found := c.podFaultOf(&running[i], govern, forest); found.check != "" {
			affected[found] = append(affected[found], running[i].Name)
		}
	}
	byLevelAndText := func(x, y podFault) int { return cmp.Compare(x.level+x.text, y.level+y.text) }
	for _, fault := range slices.SortedFunc(maps.Keys(affected), byLevelAndText) {
		fix := "Replace them, as with: kubectl rollout restart deployment -n " + name
		if fault.check == denial.NoBudget {
			fix = "Apply a RiskBudget, or widen a selector."
		}
		c.add(fault.level, fault.check, name, fix, "Pods of %s %s: %s.", name, fault.text, abridge(affected[fault]))
	}
	if len(c.findings) == before && govern == v1alpha1.GovernEnabled {
		c.add(OK, "PodUngoverned", name, "",
			"The namespace %s enforces, and its pods (%d) have a current sidecar and a budget.", name, len(running))
	}
}

// podFault is what is wrong with a pod. Its text continues the sentence "Pods of NAMESPACE".
type podFault struct{ level, check, text string }

// podFaultOf returns the first thing that is wrong with a pod, or the zero value if nothing is.
func (c *Checker) podFaultOf(pod *corev1.Pod, govern string, forest *policy.Forest) podFault {
	enforced := govern == v1alpha1.GovernEnabled
	governed := govern == v1alpha1.GovernEnabled || govern == v1alpha1.GovernObserve
	i := slices.IndexFunc(pod.Spec.InitContainers, func(container corev1.Container) bool { return container.Name == podenv.SidecarContainer })
	switch {
	case i < 0 && governed:
		return podFault{Problem, "PodUngoverned", "have no sidecar, so nothing sees their calls"}
	case i < 0:
		return podFault{}
	case !governed:
		return podFault{Problem, "PodStale", "still have a sidecar, which the ledger refuses"}
	}
	sidecar := pod.Spec.InitContainers[i]
	account := cmp.Or(pod.Spec.ServiceAccountName, "default")
	route := forest.Route(policy.Agent{Namespace: pod.Namespace, ServiceAccount: account, Labels: pod.Labels})
	observes := slices.Contains(sidecar.Args, "--observe=true")
	switch {
	case observes && enforced:
		return podFault{Problem, "PodStale", "date from when it observed, and still forward unclassified calls"}
	case !observes && !enforced:
		return podFault{Problem, "PodStale", "date from when it enforced, and still deny unclassified calls"}
	case route.Refusal.GetCode() == denial.NoBudget:
		level := Warning
		if enforced {
			level = Problem
		}
		return podFault{level, denial.NoBudget, "are selected by no budget"}
	case c.SidecarImage != "" && sidecar.Image != c.SidecarImage:
		return podFault{Warning, "PodStale", "have another sidecar image than " + c.SidecarImage}
	}
	return podFault{}
}
