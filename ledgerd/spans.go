package ledgerd

import (
	"context"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

// joinTrace adds a span to the agent's trace, and the trace's id to the journal. It
// returns the function that ends the span. A call outside any trace starts none.
func joinTrace(call *tenant.Call, traceparent string) (end func(*ledgerv1.ReserveResponse, error)) {
	ctx := context.Background()
	if traceparent != "" {
		ctx = propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{"traceparent": traceparent})
	}
	parent := trace.SpanContextFromContext(ctx)
	if !parent.IsValid() {
		return func(*ledgerv1.ReserveResponse, error) {}
	}
	id := parent.TraceID()
	call.SetTrace(id[:])
	tracer := otel.Tracer("irbudget.dev/irbudget")
	_, span := tracer.Start(ctx, "irbudget reserve", trace.WithSpanKind(trace.SpanKindServer), trace.WithAttributes(
		attribute.String("k8s.namespace.name", call.Caller.Namespace),
		attribute.String("k8s.pod.name", call.Caller.Pod),
		attribute.String("irbudget.service_account", call.Caller.ServiceAccount),
		attribute.String("irbudget.call", call.ID()),
		attribute.StringSlice("irbudget.classes", call.Classes),
	))
	return func(resp *ledgerv1.ReserveResponse, err error) {
		defer span.End()
		if err != nil {
			span.SetStatus(codes.Error, err.Error())
			return
		}
		var charges []string
		for _, q := range resp.Charges {
			charges = append(charges, q.Amount+" "+q.Unit)
		}
		span.SetAttributes(attribute.Bool("irbudget.admitted", resp.Admitted), attribute.StringSlice("irbudget.charges", charges))
		if d := resp.Denial; d != nil {
			span.SetAttributes(attribute.String("irbudget.denial.code", d.Code), attribute.String("irbudget.denial.budget", d.Budget))
		}
		if resp.Exception != "" {
			span.SetAttributes(attribute.String("irbudget.exception", resp.Exception))
		}
		if !resp.Admitted {
			span.SetStatus(codes.Error, resp.Denial.GetMessage())
		}
	}
}
