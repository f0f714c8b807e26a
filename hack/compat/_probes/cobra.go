// This file is compiled into a program that uses cobra. It makes the program print its verbs and flags as JSON, and exit.

package main

import (
	"encoding/json"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const probeFlagName = "compat-probe"

type probedCommand struct {
	Aliases []string
	Flags   map[string]probedFlag
	Verbs   map[string]probedCommand
}

type probedFlag struct{ Shorthand, Type, Default, Usage, Implied string }

// The program keeps its root command to itself. But every command inherits the global flags, and a flag's
// completion function is handed the command. So the probe defines a global flag, and asks to complete it.
func init() {
	pflag.String(probeFlagName, "", "")
	os.Args = []string{os.Args[0], cobra.ShellCompRequestCmd, "--" + probeFlagName, ""}
	describe := func(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
		cobra.CheckErr(json.NewEncoder(os.Stdout).Encode(probeCommand(cmd.Root())))
		os.Exit(0)
		return nil, cobra.ShellCompDirectiveDefault
	}
	var registrar cobra.Command
	registrar.Flags().AddFlagSet(pflag.CommandLine)
	cobra.CheckErr(registrar.RegisterFlagCompletionFunc(probeFlagName, describe))
}

func probeCommand(cmd *cobra.Command) probedCommand {
	probed := probedCommand{Aliases: cmd.Aliases, Flags: map[string]probedFlag{}, Verbs: map[string]probedCommand{}}
	add := func(f *pflag.Flag) {
		probed.Flags[f.Name] = probedFlag{f.Shorthand, f.Value.Type(), f.DefValue, f.Usage, f.NoOptDefVal}
	}
	cmd.InheritedFlags().VisitAll(add)
	cmd.LocalFlags().VisitAll(add)
	delete(probed.Flags, probeFlagName)
	for _, verb := range cmd.Commands() {
		if verb.Name() != cobra.ShellCompRequestCmd {
			probed.Verbs[verb.Name()] = probeCommand(verb)
		}
	}
	return probed
}
