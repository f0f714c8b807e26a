// Package notify tells a webhook about exceptions. Slack accepts the body, and
// the signature follows Standard Webhooks.
package notify

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// Notifier posts to one URL.
type Notifier struct {
	url    string
	key    []byte
	client http.Client
}

// New returns a Notifier for a URL. The signing key is plain text, or "whsec_" followed by base64.
func New(target, key string) (*Notifier, error) {
	n := &Notifier{url: strings.TrimSpace(target), key: []byte(strings.TrimSpace(key))}
	if u, err := url.Parse(n.url); err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Host == "" {
		return nil, errors.New("the notification URL must start with https:// or http://")
	}
	if encoded, ok := strings.CutPrefix(string(n.key), "whsec_"); ok {
		n.key, _ = base64.StdEncoding.DecodeString(encoded) // Decoding stops at any damage, and the length is checked next.
	}
	if len(n.key) < 16 {
		return nil, errors.New("the notification key must have at least 16 bytes")
	}
	n.client = http.Client{
		Timeout:       10 * time.Second,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return n, nil
}

// Event is an exception that has entered a phase.
type Event struct {
	Namespace   string                           `json:"namespace"`
	Name        string                           `json:"name"`
	Phase       string                           `json:"phase"`
	RequestedBy string                           `json:"requestedBy,omitempty"`
	DecidedBy   string                           `json:"decidedBy,omitempty"`
	Spec        v1alpha1.ExceptionAllocationSpec `json:"spec"`
}

// Text describes the event for people, on one line.
func (e *Event) Text() string {
	var amounts []string
	for _, q := range e.Spec.Amounts {
		amounts = append(amounts, string(q.Amount)+" "+q.Unit)
	}
	text := fmt.Sprintf("Exception %s/%s for %s beyond the budget %s is %s.",
		e.Namespace, e.Name, strings.Join(amounts, " and "), e.Spec.Budget, e.Phase)
	if e.Phase == string(v1alpha1.Pending) {
		return text + fmt.Sprintf(" %s asked: %q. To allow it: irbudget approve -n %s %s", e.RequestedBy, e.Spec.Reason, e.Namespace, e.Name)
	}
	if e.DecidedBy != "" {
		text += " Decided by " + e.DecidedBy + "."
	}
	return text
}

// slackEscaper escapes the characters with which Slack marks a mention or a link.
var slackEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

// Send makes one attempt. A repeat has the same webhook-id.
func (n *Notifier) Send(ctx context.Context, e *Event) error {
	body, err := json.Marshal(struct {
		Text      string `json:"text"`
		Markdown  bool   `json:"mrkdwn"`
		Exception *Event `json:"exception"`
	}{Text: slackEscaper.Replace(e.Text()), Exception: e})
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, n.url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header = n.signedHeader(body, time.Now())
	resp, err := n.client.Do(req)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("notifying: %w", failed.Err) // The outer error quotes the URL, which is a secret.
	}
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		return errors.New("the notification webhook answered " + resp.Status)
	}
	return nil
}

// signedHeader returns the headers that Standard Webhooks defines. The ID is a digest of the body.
func (n *Notifier) signedHeader(body []byte, now time.Time) http.Header {
	id := fmt.Sprintf("%x", sha256.Sum256(body))[:32]
	timestamp := strconv.FormatInt(now.Unix(), 10)
	mac := hmac.New(sha256.New, n.key)
	mac.Write([]byte(id + "." + timestamp + "." + string(body)))
	return http.Header{
		"Content-Type":      {"application/json"},
		"Webhook-Id":        {id},
		"Webhook-Timestamp": {timestamp},
		"Webhook-Signature": {"v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))},
	}
}
