// Command irbudget checks policies and runs them without a cluster.
package main

import (
	"os"

	"irbudget.dev/irbudget/internal/cli"
	"irbudget.dev/irbudget/internal/serve"
)

func main() { os.Exit(cli.Run(serve.UntilSignal(), os.Args, os.Stdin, os.Stdout, os.Stderr)) }
