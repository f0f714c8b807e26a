package webhook

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"reflect"
	"strings"
	"time"

	"gomodules.xyz/jsonpatch/v2"
	authorizationv1 "k8s.io/api/authorization/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/policy"
)

// stamp is a pair of annotations that record who took a step in an exception's life, and when.
type stamp struct {
	byKey, atKey string
	// isNew says that the change under review takes this step. Otherwise the annotations keep their old values.
	isNew bool
}

type exceptionWebhook struct {
	client            client.Client
	reader            client.Reader
	allowSelfApproval bool
}

// exceptionChange is the creation or update of an ExceptionAllocation. On creation, old is empty.
type exceptionChange struct {
	old, updated v1alpha1.ExceptionAllocation
	user         string
	created      bool
}

func readChange(req admission.Request) (*exceptionChange, error) {
	c := &exceptionChange{user: req.UserInfo.Username, created: req.OldObject.Raw == nil}
	err := json.Unmarshal(req.Object.Raw, &c.updated)
	if !c.created {
		err = errors.Join(err, json.Unmarshal(req.OldObject.Raw, &c.old))
	}
	return c, err
}

func (c *exceptionChange) decisions() (was, is v1alpha1.Decision) {
	return cmp.Or(c.old.Spec.Decision, v1alpha1.Pending), cmp.Or(c.updated.Spec.Decision, v1alpha1.Pending)
}

// renews says which of stamps this change sets. The others keep their old values.
func (c *exceptionChange) stamps() []stamp {
	was, is := c.decisions()
	decided := is != was && (is == v1alpha1.Approved || is == v1alpha1.Rejected)
	revoked := is != was && is == v1alpha1.Revoked
	return []stamp{
		{byKey: v1alpha1.AnnotationRequestedBy, atKey: v1alpha1.AnnotationRequestedAt, isNew: c.created},
		{byKey: v1alpha1.AnnotationDecidedBy, atKey: v1alpha1.AnnotationDecidedAt, isNew: decided},
		{byKey: v1alpha1.AnnotationRevokedBy, atKey: v1alpha1.AnnotationRevokedAt, isNew: revoked},
	}
}

// mutate records who requested, decided or revoked an exception, and overwrites whatever the user wrote in those annotations.
func (w *exceptionWebhook) mutate(_ context.Context, req admission.Request) admission.Response {
	c, err := readChange(req)
	if err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	var patch []jsonpatch.Operation
	// Applying the original file again must neither fail nor undo the decision.
	if was, is := c.decisions(); is == v1alpha1.Pending && was != is {
		c.updated.Spec.Decision = was
		patch = append(patch, jsonpatch.NewOperation("add", "/spec/decision", was))
	}
	annotations := c.updated.Annotations
	if annotations == nil {
		annotations = map[string]string{}
	}
	for _, stamp := range c.stamps() {
		if stamp.isNew {
			annotations[stamp.byKey] = c.user
			annotations[stamp.atKey] = time.Now().UTC().Format(time.RFC3339)
			continue
		}
		for _, key := range []string{stamp.byKey, stamp.atKey} {
			delete(annotations, key)
			if kept, ok := c.old.Annotations[key]; ok {
				annotations[key] = kept
			}
		}
	}
	patch = append(patch, jsonpatch.NewOperation("add", "/metadata/annotations", annotations))
	return admission.Patched("", patch...)
}

func (w *exceptionWebhook) validate(ctx context.Context, req admission.Request) admission.Response {
	c, err := readChange(req)
	if err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	faults := c.faults()
	var warnings admission.Warnings
	if c.created && len(faults) == 0 {
		faults, warnings = w.checkUnits(ctx, &c.updated)
	}
	if was, is := c.decisions(); was != is && len(faults) == 0 {
		allowed, err := kube.May(ctx, w.client, req.UserInfo, authorizationv1.ResourceAttributes{
			Group:     v1alpha1.GroupVersion.Group,
			Resource:  "exceptionallocations",
			Verb:      "approve",
			Namespace: req.Namespace,
			Name:      c.updated.Name,
		})
		if err != nil {
			return admission.Errored(http.StatusInternalServerError, err)
		}
		if why := w.refusal(c, allowed); why != "" {
			faults = append(faults, field.Forbidden(specPath.Child("decision"), why))
		}
	}
	return respond(v1alpha1.GroupVersion.WithKind("ExceptionAllocation").GroupKind(), c.updated.Name, faults).WithWarnings(warnings...)
}

// checkUnits compares an exception's units with those that the classes charge in. In any other unit, it would never pay.
func (w *exceptionWebhook) checkUnits(ctx context.Context, e *v1alpha1.ExceptionAllocation) (field.ErrorList, admission.Warnings) {
	subject := "ExceptionAllocation " + e.Name
	classes, err := listClasses(ctx, w.reader)
	if err != nil {
		return nil, unitsNotChecked(subject, err)
	}
	misspelled, uncharged := policy.UnitsOf(classes).Check(policy.CompileException(e.Namespace, &e.Spec).Units)
	return misspelled, asWarnings(subject, uncharged)
}

// faults reports terms that are invalid or were edited, and stamps that were forged.
func (c *exceptionChange) faults() field.ErrorList {
	var faults field.ErrorList
	if c.created {
		faults = policy.CompileException(c.updated.Namespace, &c.updated.Spec).Faults
	} else if !sameTerms(c.old.Spec, c.updated.Spec) {
		faults = append(faults, field.Forbidden(specPath, "the terms of an exception cannot be edited; create another, and revoke this one"))
	}
	for _, stamp := range c.stamps() {
		if !c.isGenuine(stamp) {
			faults = append(faults, field.Forbidden(field.NewPath("metadata", "annotations").Key(stamp.byKey), "only irbudget sets this"))
		}
	}
	return faults
}

// sameTerms compares everything but the decisions.
func sameTerms(a, b v1alpha1.ExceptionAllocationSpec) bool {
	a.Decision = b.Decision
	return reflect.DeepEqual(a, b)
}

// isGenuine says whether a stamp is as mutate left it. Another mutating webhook could have changed it since.
func (c *exceptionChange) isGenuine(s stamp) bool {
	annotations := c.updated.Annotations
	if s.isNew {
		return annotations[s.byKey] == c.user
	}
	return annotations[s.byKey] == c.old.Annotations[s.byKey] && annotations[s.atKey] == c.old.Annotations[s.atKey]
}

// refusal says why the decision may not change. It is empty if the change is allowed.
func (w *exceptionWebhook) refusal(c *exceptionChange, mayApprove bool) string {
	was, is := c.decisions()
	if err := was.CanBecome(is); err != nil {
		return err.Error() + "; create another"
	}
	switch {
	case !mayApprove:
		return c.user + " lacks the verb approve on exceptionallocations, which the ClusterRole irbudget-approver has"
	case is != v1alpha1.Approved:
		return ""
	case !w.allowSelfApproval && c.isUsersOwn():
		return "nobody may approve their own request; leave it Pending for someone else"
	case c.old.Status.Phase == "TimedOut":
		return "the request has timed out; the next denial opens another"
	}
	return ""
}

// isUsersOwn says whether the user requested the exception, or is an agent that it names.
func (c *exceptionChange) isUsersOwn() bool {
	if c.user == c.updated.Annotations[v1alpha1.AnnotationRequestedBy] {
		return true
	}
	namespace, account, _ := strings.Cut(strings.TrimPrefix(c.user, "system:serviceaccount:"), ":")
	exception := policy.CompileException(c.updated.Namespace, &c.updated.Spec)
	return exception.Names(policy.Agent{Namespace: namespace, ServiceAccount: account})
}
