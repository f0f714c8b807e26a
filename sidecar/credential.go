package sidecar

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/classify"
)

// secret is the header's value, or empty. It reads the file each time, so a rotated Secret needs no restart.
func (p *Proxy) secret(req *classify.Request, credential *v1alpha1.Credential) string {
	// A server answers TRACE with the request's own headers.
	if credential == nil || p.config.Credentials == "" || req.Method == http.MethodTrace || req.Scheme != "https" && !credential.AllowPlainHTTP {
		return ""
	}
	secret, err := os.ReadFile(filepath.Join(p.config.Credentials, credential.Key))
	if err == nil {
		return credential.Prefix + strings.TrimSpace(strings.TrimPrefix(string(secret), "\ufeff"))
	} else if !errors.Is(err, os.ErrNotExist) {
		p.config.Log.Error(err, "Cannot read a credential", "key", credential.Key)
	}
	return ""
}
