// Package ticket carries a person's Kubernetes identity to ledgerd. A kubeconfig
// may hold no token at all. But the API server tells the webhook who is calling,
// so the webhook signs that identity as a short-lived ticket.
package ticket

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"
)

// Header stands in for Authorization, which the API server's proxy removes.
const Header = "Irbudget-Authorization"

const (
	prefix   = "ticket."
	lifetime = 5 * time.Minute
)

var (
	encoding   = base64.RawURLEncoding
	errInvalid = errors.New("the ticket is not valid, or has expired")
)

type claims struct {
	User    authenticationv1.UserInfo `json:"user"`
	Expires time.Time                 `json:"expires"`
}

func signature(key []byte, payload string) string {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(payload))
	return encoding.EncodeToString(mac.Sum(nil))
}

// Issue returns a signed ticket for the user.
func Issue(key []byte, user authenticationv1.UserInfo, now time.Time) (string, error) {
	content, err := json.Marshal(claims{User: user, Expires: now.Add(lifetime)})
	if err != nil {
		return "", err
	}
	payload := encoding.EncodeToString(content)
	return prefix + payload + "." + signature(key, payload), nil
}

// Is says whether a token is a ticket, and not a service account's token.
func Is(token string) bool { return strings.HasPrefix(token, prefix) }

// Read checks a ticket's signature and expiry, and returns its user.
func Read(key []byte, ticket string, now time.Time) (authenticationv1.UserInfo, error) {
	payload, signed, _ := strings.Cut(strings.TrimPrefix(ticket, prefix), ".")
	if !hmac.Equal([]byte(signed), []byte(signature(key, payload))) {
		return authenticationv1.UserInfo{}, errInvalid
	}
	content, err := encoding.DecodeString(payload)
	if err != nil {
		return authenticationv1.UserInfo{}, errInvalid
	}
	var c claims
	err = json.Unmarshal(content, &c)
	if err != nil || now.After(c.Expires) {
		return authenticationv1.UserInfo{}, errInvalid
	}
	return c.User, nil
}
