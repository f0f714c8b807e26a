package kubeauth

import (
	"context"
	"errors"
	"testing"
	"time"

	"connectrpc.com/connect"
)

func TestCacheOutlastsAnOutageButNotARefusal(t *testing.T) {
	c, now := newCache[string](time.Minute), time.Now()
	c.now = func() time.Time { return now }
	down, revoked := errors.New("connection refused"), refuse(connect.CodeUnauthenticated, "revoked")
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
		who, err := c.get(t.Context(), "token", func(context.Context) (string, error) { asked = true; return "pod", step.answer })
		if asked != step.asks || step.want == 0 && (err != nil || who != "pod") || step.want != 0 && connect.CodeOf(err) != step.want {
			t.Errorf("step %d: asked = %v, got %q, %v", i, asked, who, err)
		}
	}
}
