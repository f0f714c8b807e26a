package httpproxy

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/classify"
)

const byteOrderMark = "\ufeff"

// Credentials are the secrets that the sidecar adds to requests, so that the agent never has them.
type Credentials struct {
	// Dir has a file for each credential's key. If it is empty, there are no credentials.
	Dir string
	Log logr.Logger
}

// add sets the header that the call's class asks for. A call that is forwarded despite a refusal gets no credential.
func (c *Credentials) add(call *Call) {
	credential := call.Verdict.Credential
	value := c.value(call.Request, credential)
	if value != "" && call.Verdict.Refusal == nil {
		call.Request.Header.Set(credential.Header, value)
	}
}

// value returns the header's value, or nothing if the request may not carry it. It reads the file each time, so that a rotated
// Secret needs no restart.
func (c *Credentials) value(req *classify.Request, credential *v1alpha1.Credential) string {
	if credential == nil || c.Dir == "" {
		return ""
	}
	if req.Method == http.MethodTrace {
		// A server answers TRACE with the request's own headers.
		return ""
	}
	if req.Scheme != "https" && !credential.AllowPlainHTTP {
		return ""
	}
	content, err := os.ReadFile(filepath.Join(c.Dir, credential.Key))
	if err != nil {
		if !errors.Is(err, os.ErrNotExist) {
			c.Log.Error(err, "Cannot read a credential", "key", credential.Key)
		}
		return ""
	}
	secret := strings.TrimPrefix(string(content), byteOrderMark)
	return credential.Prefix + strings.TrimSpace(secret)
}
