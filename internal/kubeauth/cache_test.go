package kubeauth

import (
	"context"
	"errors"
	"testing"
	"time"

	"connectrpc.com/connect"
)

func TestCacheOutlastsAnOutageButNotARefusal(t *testing.T) {
	c := newCache[string](time.Minute)
	now := time.Now()
	c.now = func() time.Time { return now }
	down := errors.New("connection refused")
	revoked := refuse(connect.CodeUnauthenticated, "revoked")
	for i, step := range []struct {
		wait   time.Duration
		answer error
		asks   bool
		want   connect.Code // zero for the identity
	}{
		{0, down, true, connect.CodeUnavailable},
		{0, nil, true, 0},
		{59 * time.Second, revoked, false, 0},
		{time.Second, down, true, 0},
		{time.Second, down, false, 0},
		{staleLimit, down, true, connect.CodeUnavailable},
		{0, nil, true, 0},
		{time.Minute, revoked, true, connect.CodeUnauthenticated},
		{refusalTTL, down, true, connect.CodeUnauthenticated},
	} {
		now = now.Add(step.wait)
		asked := false
		who, err := c.get(t.Context(), "token", func(context.Context) (string, error) {
			asked = true
			return "pod", step.answer
		})
		asWanted := err == nil && who == "pod"
		if step.want != 0 {
			asWanted = connect.CodeOf(err) == step.want
		}
		if asked != step.asks || !asWanted {
			t.Errorf("step %d: asked = %v, got %q, %v", i, asked, who, err)
		}
	}
}
