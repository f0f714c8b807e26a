// Package podenv is what the webhook and the sidecar must agree on: where
// things are in a pod, and the variables that point an agent at them.
package podenv

import (
	"net"
	"path/filepath"
)

// SidecarContainer is the name of the injected proxy.
const SidecarContainer = "irbudget-sidecar"

// SidecarID is the sidecar's user and group. No other container may have both.
const SidecarID = 17421

// The sidecar's ports. Only the last listens beyond loopback.
const (
	ProxyPort   = 17421
	CapturePort = 17422
	HealthPort  = 17423
)

// The sidecar's folders. Agents see only TrustDir.
const (
	TrustDir       = "/var/run/irbudget/trust"
	StateDir       = "/var/run/irbudget/state"
	IdentityDir    = "/var/run/irbudget/identity"
	CredentialsDir = "/var/run/irbudget/credentials"
)

// Kubernetes clients trust only the ca.crt in AccountDir. So that folder comes
// from AccountSubdir of TrustDir, with links to the real files in RealAccountDir.
const (
	AccountDir     = "/var/run/secrets/kubernetes.io/serviceaccount"
	AccountSubdir  = "serviceaccount"
	RealAccountDir = "/var/run/irbudget/serviceaccount"
)

// The files in TrustDir.
const (
	// Bundle has the public roots too, because most variables replace a client's own.
	Bundle     = "ca-bundle.pem"
	TrustStore = "truststore.p12"
)

// The variables through which the sidecar gets PEM.
const (
	LedgerCAVariable   = "IRBUDGET_LEDGER_CA"
	ClusterCAVariable  = "IRBUDGET_CLUSTER_CA"
	ExtraRootsVariable = "IRBUDGET_EXTRA_ROOTS"
)

// APIVariable tells an agent that wants to plan where its sidecar's API is.
func APIVariable(proxy string) Variable {
	return Variable{"IRBUDGET_URL", "http://" + proxy + "/irbudget"}
}

// JavaOptions is the one variable that adds to an agent's own value.
const JavaOptions = "JAVA_TOOL_OPTIONS"

// Variable is an environment variable.
type Variable struct{ Name, Value string }

// bundleVariables are the variables by which common clients find their trusted roots.
var bundleVariables = []string{
	"SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "AWS_CA_BUNDLE",
	"GRPC_DEFAULT_SSL_ROOTS_FILE_PATH", "GIT_SSL_CAINFO", "NODE_EXTRA_CA_CERTS",
}

// Variables make unmodified clients trust the sidecar and, unless proxy is
// empty, send their calls to that host:port.
func Variables(trustDir, proxy string) []Variable {
	var all []Variable
	for _, name := range bundleVariables {
		all = append(all, Variable{name, filepath.Join(trustDir, Bundle)})
	}
	java := `-Djavax.net.ssl.trustStore="` + filepath.Join(trustDir, TrustStore) + `" -Djavax.net.ssl.trustStoreType=PKCS12`
	if host, port, err := net.SplitHostPort(proxy); err == nil {
		for _, name := range []string{"HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"} {
			all = append(all, Variable{name, "http://" + proxy})
		}
		all = append(all, Variable{"NODE_USE_ENV_PROXY", "1"})
		for _, scheme := range []string{"http", "https"} {
			java += " -D" + scheme + ".proxyHost=" + host + " -D" + scheme + ".proxyPort=" + port
		}
	}
	return append(all, Variable{JavaOptions, java})
}
