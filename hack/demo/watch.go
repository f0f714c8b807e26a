package main

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"slices"
	"time"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/cli"
	"irbudget.dev/irbudget/internal/local"
)

// watch serves the dashboard, and sends orders until it is interrupted.
func watch(ctx context.Context, policy string, seed uint64) (err error) {
	data, err := os.MkdirTemp("", "irbudget-demo")
	if err != nil {
		return err
	}
	defer os.RemoveAll(data)
	fleet, err := startFleet(ctx, policy, data, func(b *v1alpha1.RiskBudgetSpec) { b.Escalation = &v1alpha1.Escalation{} })
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, fleet.Close()) }()
	r := &result{}
	supplier := httptest.NewServer(r)
	defer supplier.Close()
	go r.sendRepeatedly(ctx, fleet, supplier.URL+"/v1/orders", slices.Concat(day(seed)...))
	fmt.Println("The budget fills in about half a minute, and denials then ask for exceptions. Ctrl-C ends the demo.")
	if cli.Run(ctx, []string{"irbudget", "dashboard", "--admin", fleet.Admin}, nil, os.Stdout, os.Stderr) != 0 {
		return errors.New("the dashboard failed")
	}
	return nil
}

// sendRepeatedly sends one order a second until ctx ends, and starts again after the last.
func (r *result) sendRepeatedly(ctx context.Context, fleet *local.Fleet, target string, orders []order) {
	for sent := 0; ctx.Err() == nil; sent++ {
		o := orders[sent%len(orders)]
		err := r.send(ctx, fleet.Agents[o.agent].Address, target, o)
		if err != nil && ctx.Err() == nil {
			fmt.Fprintln(os.Stderr, "demo:", err)
		}
		time.Sleep(time.Second)
	}
}
