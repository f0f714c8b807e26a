// This file is compiled into a program that uses the package flag. It makes the program print its flags as JSON, and exit.

package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
)

func init() {
	// The usage function runs inside flag.Parse, by when every flag has been defined.
	os.Args = []string{os.Args[0], "-h"}
	flag.CommandLine.Usage = func() {
		type probedFlag struct{ Type, Default, Usage string }
		flags := map[string]probedFlag{}
		flag.VisitAll(func(f *flag.Flag) {
			probed := probedFlag{Type: "custom", Default: f.DefValue, Usage: f.Usage}
			if getter, ok := f.Value.(flag.Getter); ok {
				probed.Type = fmt.Sprintf("%T", getter.Get())
			}
			flags[f.Name] = probed
		})
		if err := json.NewEncoder(os.Stdout).Encode(struct{ Flags map[string]probedFlag }{flags}); err != nil {
			panic(err)
		}
		os.Exit(0)
	}
}
