package ledgerd

import (
	"net/http"

	"connectrpc.com/connect"

	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/internal/line"
)

const (
	maxCallBytes     = line.MaxBytes
	maxOperatorBytes = 4 * maxCallBytes
	maxPolicyBytes   = 32 << 20
)

// reading limits the size of a service's requests. It also leaves small replies
// uncompressed, because compressing them would cost more than deciding them.
func reading(maxBytes int) connect.HandlerOption {
	return connect.WithHandlerOptions(connect.WithReadMaxBytes(maxBytes), connect.WithCompressMinBytes(4096))
}

// OperatorHandler serves only what people call.
func (s *Server) OperatorHandler() http.Handler { return s.operatorMux() }

// MetricsHandler serves Prometheus metrics to anyone.
func (s *Server) MetricsHandler() http.Handler { return s.metrics }

func (s *Server) operatorMux() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle(s.forPeople(ledgerv1connect.NewOperatorServiceHandler(s, reading(maxOperatorBytes))))
	mux.Handle(s.forPeople(ledgerv1connect.NewMaintenanceServiceHandler(s, reading(maxOperatorBytes))))
	mux.Handle(s.forPeople(ledgerv1connect.NewAuditServiceHandler(s, reading(maxCallBytes))))
	return mux
}

// Handler serves every service, over Connect, gRPC and JSON.
func (s *Server) Handler() http.Handler {
	mux := s.operatorMux()
	mux.HandleFunc("GET /healthz", func(http.ResponseWriter, *http.Request) {})
	mux.Handle(s.forAgents(ledgerv1connect.NewLedgerServiceHandler(s, reading(maxCallBytes))))
	mux.Handle(s.forAgents(line.Path, http.HandlerFunc(s.serveLine)))
	mux.Handle(s.forAgents(ledgerv1connect.NewPlanServiceHandler(s, reading(maxCallBytes))))
	mux.Handle(s.forManager(ledgerv1connect.NewStatusServiceHandler(s, reading(maxCallBytes))))
	if s.options.Embedded {
		mux.Handle("GET /metrics", s.metrics)
	} else {
		mux.Handle(s.forManager(ledgerv1connect.NewPolicyServiceHandler(s, reading(maxPolicyBytes))))
	}
	return mux
}
