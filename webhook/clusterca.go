package webhook

import (
	"fmt"
	"os"

	"k8s.io/client-go/rest"
)

// followClusterCA returns the authority by which the webhook itself knows the API server.
// Sidecars get this one, because an agent may have the right to edit the ConfigMap
// kube-root-ca.crt in its own namespace.
func followClusterCA(config *rest.Config) (func() []byte, error) {
	if config.CAFile == "" {
		return func() []byte { return config.CAData }, nil
	}
	first, err := os.ReadFile(config.CAFile)
	if err != nil {
		return nil, fmt.Errorf("reading the cluster's certificate authority: %w", err)
	}
	return func() []byte {
		// The kubelet replaces the file when the authority is rotated.
		current, err := os.ReadFile(config.CAFile)
		if err != nil {
			return first
		}
		return current
	}, nil
}
