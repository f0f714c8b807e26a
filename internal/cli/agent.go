package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/validation"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// agentName is the value of --agent, written as NAMESPACE/SERVICEACCOUNT[,LABEL=VALUE...].
type agentName struct{ agent *ledgerv1.Agent }

func (a *agentName) String() string { return "" }
func (a *agentName) Type() string   { return "NAMESPACE/SERVICEACCOUNT[,LABEL=VALUE...]" }

func (a *agentName) Set(s string) error {
	name, labelText, _ := strings.Cut(s, ",")
	namespace, account, _ := strings.Cut(name, "/")
	if len(validation.IsDNS1123Label(namespace)) > 0 || len(validation.IsDNS1123Subdomain(account)) > 0 {
		return errors.New("must be NAMESPACE/SERVICEACCOUNT in lower case, as in procurement/buyer")
	}
	podLabels, err := labels.ConvertSelectorToLabelsMap(labelText)
	if err != nil {
		return fmt.Errorf("its labels must be LABEL=VALUE, with commas between: %w", err)
	}
	a.agent = &ledgerv1.Agent{Namespace: namespace, ServiceAccount: account, Pod: account, Labels: podLabels}
	return nil
}

// resolve returns the agent that was given. Without one, it returns the namespace's default service account, as a pod would get.
func (a *agentName) resolve(ctx context.Context, in *target) (*ledgerv1.Agent, error) {
	if a.agent != nil {
		return a.agent, nil
	}
	namespace, err := in.namespace(ctx)
	if errors.As(err, new(usageError)) && in.admin != "" {
		err = usage("give --agent NAMESPACE/SERVICEACCOUNT, because there is not exactly one namespace")
	}
	return &ledgerv1.Agent{Namespace: namespace, ServiceAccount: "default"}, err
}
