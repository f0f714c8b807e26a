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

var stamps = [][2]string{
	{v1alpha1.AnnotationRequestedBy, v1alpha1.AnnotationRequestedAt},
	{v1alpha1.AnnotationDecidedBy, v1alpha1.AnnotationDecidedAt},
	{v1alpha1.AnnotationRevokedBy, v1alpha1.AnnotationRevokedAt},
}

type exceptionWebhook struct {
	client            client.Client
	reader            client.Reader
	allowSelfApproval bool
}

// exceptionChange has an empty old object on creation.
type exceptionChange struct {
	old, now v1alpha1.ExceptionAllocation
	user     string
	created  bool
}

func readChange(req admission.Request) (*exceptionChange, error) {
	c := &exceptionChange{user: req.UserInfo.Username, created: req.OldObject.Raw == nil}
	err := json.Unmarshal(req.Object.Raw, &c.now)
	if !c.created {
		err = errors.Join(err, json.Unmarshal(req.OldObject.Raw, &c.old))
	}
	return c, err
}

func (c *exceptionChange) decisions() (was, is v1alpha1.Decision) {
	return cmp.Or(c.old.Spec.Decision, v1alpha1.Pending), cmp.Or(c.now.Spec.Decision, v1alpha1.Pending)
}

// renews says which of stamps this change sets. The others keep their old values.
func (c *exceptionChange) renews() [3]bool {
	was, is := c.decisions()
	return [3]bool{c.created, is != was && (is == v1alpha1.Approved || is == v1alpha1.Rejected), is != was && is == v1alpha1.Revoked}
}

func (w *exceptionWebhook) stamp(_ context.Context, req admission.Request) admission.Response {
	c, err := readChange(req)
	if err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	var patch []jsonpatch.Operation
	// Applying the original file again must neither fail nor undo the decision.
	if was, is := c.decisions(); is == v1alpha1.Pending && was != is {
		c.now.Spec.Decision, patch = was, append(patch, jsonpatch.NewOperation("add", "/spec/decision", was))
	}
	annotations := c.now.Annotations
	if annotations == nil {
		annotations = map[string]string{}
	}
	for i, keys := range stamps {
		for j, fresh := range []string{c.user, time.Now().UTC().Format(time.RFC3339)} {
			if delete(annotations, keys[j]); c.renews()[i] {
				annotations[keys[j]] = fresh
			} else if kept, ok := c.old.Annotations[keys[j]]; ok {
				annotations[keys[j]] = kept
			}
		}
	}
	return admission.Patched("", append(patch, jsonpatch.NewOperation("add", "/metadata/annotations", annotations))...)
}

func (w *exceptionWebhook) validate(ctx context.Context, req admission.Request) admission.Response {
	c, err := readChange(req)
	if err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	faults := c.faults()
	var warnings admission.Warnings
	if c.created && len(faults) == 0 {
		faults, warnings = w.checkUnits(ctx, &c.now)
	}
	if was, is := c.decisions(); was != is && len(faults) == 0 {
		allowed, err := kube.May(ctx, w.client, req.UserInfo, authorizationv1.ResourceAttributes{
			Group: v1alpha1.GroupVersion.Group, Resource: "exceptionallocations", Verb: "approve", Namespace: req.Namespace, Name: c.now.Name,
		})
		if err != nil {
			return admission.Errored(http.StatusInternalServerError, err)
		}
		if why := w.refusal(c, allowed); why != "" {
			faults = append(faults, field.Forbidden(specPath.Child("decision"), why))
		}
	}
	return respond(v1alpha1.GroupVersion.WithKind("ExceptionAllocation").GroupKind(), c.now.Name, faults).WithWarnings(warnings...)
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

func (c *exceptionChange) faults() (faults field.ErrorList) {
	terms, before := c.now.Spec, c.old.Spec
	if terms.Decision, before.Decision = "", ""; c.created {
		faults = policy.CompileException(c.now.Namespace, &c.now.Spec).Faults
	} else if !reflect.DeepEqual(terms, before) {
		faults = append(faults, field.Forbidden(specPath, "the terms of an exception cannot be edited; create another, and revoke this one"))
	}
	for i, keys := range stamps {
		// Another mutating webhook could have changed them since.
		by, at := c.now.Annotations[keys[0]], c.now.Annotations[keys[1]]
		if c.renews()[i] && by != c.user || !c.renews()[i] && (by != c.old.Annotations[keys[0]] || at != c.old.Annotations[keys[1]]) {
			faults = append(faults, field.Forbidden(field.NewPath("metadata", "annotations").Key(keys[0]), "only irbudget sets this"))
		}
	}
	return faults
}

// refusal says why the decision may not change.
func (w *exceptionWebhook) refusal(c *exceptionChange, mayApprove bool) string {
	was, is := c.decisions()
	namespace, account, _ := strings.Cut(strings.TrimPrefix(c.user, "system:serviceaccount:"), ":")
	benefits := policy.CompileException(c.now.Namespace, &c.now.Spec).Names(policy.Agent{Namespace: namespace, ServiceAccount: account})
	switch err := was.CanBecome(is); {
	case err != nil:
		return err.Error() + "; create another"
	case !mayApprove:
		return c.user + " lacks the verb approve on exceptionallocations, which the ClusterRole irbudget-approver has"
	case is != v1alpha1.Approved:
	case !w.allowSelfApproval && (c.user == c.now.Annotations[v1alpha1.AnnotationRequestedBy] || benefits):
		return "nobody may approve their own request; leave it Pending for someone else"
	case c.old.Status.Phase == "TimedOut":
		return "the request has timed out; the next denial opens another"
	}
	return ""
}
