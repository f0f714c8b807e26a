package ledgerd

import (
	"context"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// join adds a span to the agent's trace, and the trace's id to the journal. It
// returns the function that ends the span. A call outside any trace starts none.
func (a *admission) join(traceparent string) (end func(*ledgerv1.ReserveResponse, error)) {
	ctx := context.Background()
	if traceparent != "" {
		ctx = propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{"traceparent": traceparent})
	}
	parent := trace.SpanContextFromContext(ctx)
	if !parent.IsValid() {
		return func(*ledgerv1.ReserveResponse, error) {}
	}
	id := parent.TraceID()
	a.call.TraceId = id[:]
	_, span := otel.Tracer("irbudget.dev/irbudget").Start(ctx, "irbudget reserve", trace.WithSpanKind(trace.SpanKindServer), trace.WithAttributes(
		attribute.String("k8s.namespace.name", a.caller.Namespace), attribute.String("k8s.pod.name", a.caller.Pod),
		attribute.String("irbudget.service_account", a.caller.ServiceAccount), attribute.String("irbudget.call", a.call.Id), attribute.StringSlice("irbudget.classes", a.classes),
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
