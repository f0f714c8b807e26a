package cli

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/policy"
)

func pinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "pin FILE",
		Short:   "Print the pins for the tools in a saved tools/list reply",
		Example: "  irbudget pin tools.json",
		Args:    cobra.ExactArgs(1),
	}
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		tools, err := readToolList(cmd, args[0])
		if err != nil {
			return err
		}
		pins := map[string]string{}
		for _, definition := range tools {
			var tool struct{ Name string }
			err = json.Unmarshal(definition, &tool)
			if err == nil {
				pins[tool.Name], err = policy.ToolDigest(definition)
			}
			if err != nil || tool.Name == "" {
				return fmt.Errorf("%s: each tool must be an object with a name", args[0])
			}
		}
		if *output == formatJSON {
			return printJSON(cmd, pins)
		}
		cmd.Println("pins:")
		for _, name := range slices.Sorted(maps.Keys(pins)) {
			cmd.Printf("  %q: %s\n", name, pins[name])
		}
		return nil
	}
	return cmd
}

// readToolList reads the tools' definitions from a file that has a whole tools/list reply, or only its result.
func readToolList(cmd *cobra.Command, path string) ([]json.RawMessage, error) {
	text, err := readText(path, cmd.InOrStdin())
	if err != nil {
		return nil, err
	}
	var reply struct {
		Tools  []json.RawMessage
		Result struct{ Tools []json.RawMessage }
	}
	if err := json.Unmarshal([]byte(text), &reply); err != nil {
		return nil, fmt.Errorf("%s is not the JSON of a tools/list reply: %w", path, err)
	}
	if tools := slices.Concat(reply.Tools, reply.Result.Tools); len(tools) > 0 {
		return tools, nil
	}
	return nil, fmt.Errorf("%s lists no tools", path)
}
