// Package ticket carries a person's Kubernetes identity to ledgerd. A kubeconfig
// may hold no token at all, so the webhook, which the API server tells who is
// calling, vouches for them.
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

var encoding = base64.RawURLEncoding

type claims struct {
	User    authenticationv1.UserInfo `json:"user"`
	Expires time.Time                 `json:"expires"`
}

func signature(key []byte, payload string) string {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(payload))
	return encoding.EncodeToString(mac.Sum(nil))
}

// Issue vouches for user.
func Issue(key []byte, user authenticationv1.UserInfo, now time.Time) (string, error) {
	content, err := json.Marshal(claims{user, now.Add(lifetime)})
	payload := encoding.EncodeToString(content)
	return prefix + payload + "." + signature(key, payload), err
}

// Is tells a ticket from a service account's token.
func Is(token string) bool { return strings.HasPrefix(token, prefix) }

// Read returns whom a ticket vouches for.
func Read(key []byte, ticket string, now time.Time) (authenticationv1.UserInfo, error) {
	payload, signed, _ := strings.Cut(strings.TrimPrefix(ticket, prefix), ".")
	content, err := encoding.DecodeString(payload)
	var c claims
	if err != nil || !hmac.Equal([]byte(signed), []byte(signature(key, payload))) || json.Unmarshal(content, &c) != nil || now.After(c.Expires) {
		return authenticationv1.UserInfo{}, errors.New("the ticket is not valid, or has expired")
	}
	return c.User, nil
}
