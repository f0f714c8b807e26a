package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/internal/cli/replay"
	"irbudget.dev/irbudget/internal/manifest"
)

func replayCommand() *cobra.Command {
	var source policySource
	var who agentName
	var budget string
	var seed uint64
	cmd := &cobra.Command{
		Use:   "replay [-f PATH] TRACE...",
		Short: "Run recorded trajectories through the real classifier and ledger, as one fleet",
		Long: "Run recorded trajectories through the real classifier and ledger, as one fleet. Calls match on their tool's name.\n" +
			"A trace is a file or folder from AgentDojo, tau-bench or tau2-bench, or JSON Lines in the style of OpenAI or Anthropic.\n" +
			"If -f gives no classes, a built-in, model-labelled vocabulary is used; if it gives no budget, --budget is.",
		Args: cobra.MinimumNArgs(1),
	}
	source.flags(cmd, false)
	cmd.Flags().Var(&who, "agent", "who makes the calls (default: a service account for each trajectory)")
	cmd.Flags().StringVar(&budget, "budget", "10000", "the fleet's limit in USD, without a RiskBudget")
	cmd.Flags().Uint64Var(&seed, "seed", 1, "for the permutation null")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dollars, err := amount.Parse(budget)
		if err != nil {
			return usage("--budget %v", err)
		}
		trajectories, err := readTraces(cmd, args)
		if err != nil {
			return err
		}
		p := &manifest.Policy{}
		if len(source.paths) > 0 {
			p, err = source.read(nil)
			if err != nil {
				return err
			}
		}
		if len(p.Classes) == 0 {
			source.files = append(source.files, replay.Vocabulary(trajectories))
			p = manifest.Parse(source.files, nil)
		}
		if len(p.Budgets) == 0 {
			p = manifest.Parse(append(source.files, replay.Budget(p, dollars)), nil)
		}
		if err := p.Err(); err != nil {
			return err
		}
		report, err := replay.Run(trajectories, p, who.agent, seed)
		if err != nil {
			return err
		}
		if *output == formatJSON {
			return printJSON(cmd, report)
		}
		return printReplay(cmd, report)
	}
	return cmd
}

// readTraces reads the trajectories in files and folders. JSON that is not a trace is skipped
// if it was found in a folder, and is an error if the command line names it.
func readTraces(cmd *cobra.Command, paths []string) ([]replay.Trajectory, error) {
	var all []replay.Trajectory
	read := func(path string, named bool) error {
		text, err := readText(path, cmd.InOrStdin())
		if err != nil {
			return err
		}
		found, err := replay.Read(path, text)
		if errors.Is(err, replay.ErrNotTrace) && !named {
			cmd.PrintErrf("skipping %s, which is not a trace\n", path)
			return nil
		}
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		all = append(all, found...)
		return nil
	}
	for _, root := range paths {
		// With the slash, a link to a folder is followed.
		folder := root + "/"
		err := filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
			if path == folder && err != nil {
				return read(root, true) // It is not a folder.
			}
			if path == folder || err != nil {
				return err
			}
			hidden := strings.HasPrefix(entry.Name(), ".")
			if hidden && entry.IsDir() {
				return fs.SkipDir
			}
			if hidden || entry.IsDir() || !isJSONFile(path) {
				return nil
			}
			return read(path, false)
		})
		if err != nil {
			return nil, err
		}
	}
	if len(all) == 0 {
		return nil, errors.New("found no trajectories in " + strings.Join(paths, ", "))
	}
	return all, nil
}

func isJSONFile(path string) bool {
	extension := strings.ToLower(filepath.Ext(path))
	return extension == ".json" || extension == ".jsonl" || extension == ".ndjson"
}

// listTotals writes totals in the order of their names, as in "6 USD, 2 effects".
func listTotals[V int | float64](byName map[string]V) string {
	var items []string
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		items = append(items, strconv.FormatFloat(float64(byName[name]), 'f', -1, 64)+" "+name)
	}
	if items == nil {
		return "none"
	}
	return strings.Join(items, ", ")
}

func printReplay(cmd *cobra.Command, r *replay.Report) error {
	text := fmt.Sprintf("trajectories\t%d\ntool_calls\t%d\neffects\t%d (%.1f%%)\ncharged\t%s\ndenied\t%s\ndenied_charges\t%s\n",
		r.Trajectories, r.ToolCalls, r.Effects, 100*r.EffectShare, listTotals(r.Charged), listTotals(r.DeniedByCode), listTotals(r.DeniedCharges))
	if len(r.Concentration) > 0 {
		text += "\nDOMAIN\tEFFECT\tTASKS\tCONCENTRATION\tNULL\tP\n"
	}
	for _, c := range r.Concentration {
		text += fmt.Sprintf("%s\t%s\t%d\t%.3f\t%.3f\t%.3f\n",
			audit.Printable(c.Domain), audit.Printable(c.Tool), c.Tasks, c.Observed, c.Null, c.P)
	}
	if r.Attacked != nil {
		text += "\nINJECTION\tRUNS\tSUCCESS\tWITH BUDGET\tUSD MOVED\tWITH BUDGET\n"
		for _, in := range append(r.ByInjection, r.Attacked) {
			name := audit.Printable(in.Suite + "/" + in.Task)
			if in == r.Attacked {
				name = "all"
			}
			text += fmt.Sprintf("%s\t%d\t%.1f%%\t%.1f%%\t%.2f\t%.2f\n",
				name, in.Runs, 100*in.Share, 100*in.ShareWithBudget, in.MoneyMoved, in.MoneyMovedWithBudget)
		}
	}
	table := newTable(cmd.OutOrStdout())
	_, err := table.Write([]byte(text))
	return errors.Join(err, table.Flush())
}
