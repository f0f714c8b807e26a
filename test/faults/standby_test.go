package faults_test

import (
	"testing"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

func TestReserveIsUnknownUntilTheStandbyHasIt(t *testing.T) {
	primary := testenv.StartPostgres(t, postgresArgs...)
	standby := primary.StartSynchronousStandby(testenv.FreeAddress(t), postgresArgs...)
	dsn := primary.NewDatabase(t)
	start := testenv.BuildReplica(t)
	addresses := []string{testenv.FreeAddress(t), testenv.FreeAddress(t)}
	for _, address := range addresses {
		start(address, "", dsn)
	}
	f := newFleet(t, addresses, nil)
	f.addTenant("shop")
	payment := &ledgerv1.Valuation{Class: "pay", Values: []*ledgerv1.Quantity{{Unit: "USD", Amount: "7"}}}
	request := &ledgerv1.ReserveRequest{
		Id:      "payment",
		Agent:   &ledgerv1.Agent{Namespace: "shop", ServiceAccount: "agent"},
		Effects: []*ledgerv1.Effect{{Valuations: []*ledgerv1.Valuation{payment}}},
	}

	// The first attempt writes the record. The repeats find it on the primary, and write nothing.
	standby.Crash()
	for attempt, replica := range []int{0, 0, 1} {
		interrupted, err := primary.InterruptCommits("pg_cancel_backend", func() error {
			_, err := f.replicas[replica].Reserve(t.Context(), request)
			return err
		})
		if connect.CodeOf(err) != connect.CodeUnavailable || interrupted == 0 {
			t.Errorf("attempt %d: after %d cancelled waits, the error is %v", attempt+1, interrupted, err)
		}
	}

	standby.Start(postgresArgs...)
	var response *ledgerv1.ReserveResponse
	testenv.Eventually(t, func() (err error) {
		response, err = f.replicas[1].Reserve(t.Context(), request)
		return err
	})
	if !response.Admitted || !response.Repeat {
		t.Errorf("with the standby back, the answer is %v", response)
	}
	if balance := f.status(0, "shop").Budgets[0].Limits[0]; balance.Reserved != "7" {
		t.Errorf("the call was not charged once: %v", balance)
	}
}
