package main

import (
	"context"
	"net/http"
	"time"

	webhookserver "sigs.k8s.io/controller-runtime/pkg/webhook"
)

// drainingServer asks the API server to close its connections once this replica is stopping. Those connections
// outlive the replica's place in the Service, and a request that is cut off on one is not tried again.
type drainingServer struct {
	webhookserver.Server
	stopping context.Context
}

func (s drainingServer) Register(path string, hook http.Handler) {
	s.Server.Register(path, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.stopping.Err() != nil {
			w.Header().Set("Connection", "close")
		}
		hook.ServeHTTP(w, r)
	}))
}

// outlast returns a context that ends a while after ctx does.
func outlast(ctx context.Context, by time.Duration) context.Context {
	later, cancel := context.WithCancel(context.WithoutCancel(ctx))
	context.AfterFunc(ctx, func() { time.AfterFunc(by, cancel) })
	return later
}
