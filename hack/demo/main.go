// Command demo sends one day of a fifty-agent fleet, with a price spike in it,
// through real sidecars and a real ledger: once observing and once enforcing.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/serve"
)

func main() {
	policy := flag.String("f", "config/samples/procurement.yaml", "the policy")
	seed := flag.Uint64("seed", 1, "the seed of the day's orders")
	live := flag.Bool("dashboard", false, "play the day slowly, and serve the dashboard")
	flag.Parse()
	play := demo
	if *live {
		play = watch
	}
	if err := play(serve.UntilSignal(), *policy, *seed); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

// demo plays the day twice, observing and then enforcing, and prints the two side by side.
func demo(ctx context.Context, policy string, seed uint64) error {
	orders := day(seed)
	observed, err := run(ctx, policy, v1alpha1.ModeObserve, orders)
	if err != nil {
		return err
	}
	enforced, err := run(ctx, policy, v1alpha1.ModeEnforce, orders)
	if err != nil {
		return err
	}
	fmt.Print(report(observed, enforced), "\nTo watch the day in the dashboard, and approve an exception: make dashboard\n")
	return nil
}
