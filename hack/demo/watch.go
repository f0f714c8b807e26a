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
)

// watch sends the day's orders one a second, round and round, until it is interrupted.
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
	go func() {
		for i, orders := 0, slices.Concat(day(seed)...); ctx.Err() == nil; i = (i + 1) % len(orders) {
			if err := r.send(ctx, fleet.Agents[orders[i].agent].Address, supplier.URL+"/v1/orders", orders[i]); err != nil && ctx.Err() == nil {
				fmt.Fprintln(os.Stderr, "demo:", err)
			}
			time.Sleep(time.Second)
		}
	}()
	fmt.Println("The budget fills in about half a minute, and denials then ask for exceptions. Ctrl-C ends the demo.")
	if cli.Run(ctx, []string{"irbudget", "dashboard", "--admin", fleet.Admin}, nil, os.Stdout, os.Stderr) != 0 {
		return errors.New("the dashboard failed")
	}
	return nil
}
