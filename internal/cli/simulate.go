package cli

import (
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/cli/simulate"
)

const maxRuns = 100_000

type simulation struct {
	simulate.Study
	source         policySource
	arms, settings []string
	class, figures string
	maxOverdraw    float64
}

func simulateCommand() *cobra.Command {
	var s simulation
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Run a simulated fleet through the real pricer and ledger",
		Long: "Run a simulated fleet through the real pricer and ledger: " +
			"every arm of the study, those of --arm, or with -f your own policy.\n\n" +
			"Arms: " + strings.Join(slices.Concat(simulate.PaperArms, simulate.NewArms), " ") + "\n\n" +
			"Settings: " + strings.Join(simulate.Keys(), " "),
		Example: "  irbudget simulate --arm correlated-aware --set detectorLag=10 -o json\n" +
			"  irbudget simulate -f policy.yaml --set tolerance=250000 --max-overdraw 0.01",
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	s.source.flags(cmd, false)
	flags.StringSliceVar(&s.arms, "arm", nil, "an arm's name; may repeat (default: all)")
	flags.StringSliceVar(&s.settings, "set", nil, "KEY=VALUE; may repeat")
	flags.IntVar(&s.Runs, "runs", 300, "runs of each arm")
	flags.Uint64Var(&s.Seed, "seed", 1, "the same seed gives the same results")
	flags.StringVar(&s.figures, "figures", "", "a folder for the paper's three figures, as SVG")
	flags.StringVar(&s.class, "class", "", "with -f, the EffectClass of the purchases")
	flags.Float64Var(&s.maxOverdraw, "max-overdraw", 0.01, "with -f, the share of runs that may overdraw at the recommended budget")
	cmd.MarkFlagsMutuallyExclusive("filename", "arm")
	output := outputFlag(cmd, formatCSV)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if s.Runs < 1 || s.Runs > maxRuns {
			return usage("--runs must be from 1 to %d", maxRuns)
		}
		if valid := s.maxOverdraw >= 0 && s.maxOverdraw < 1; !valid {
			return usage("--max-overdraw must be from 0 to 1; write 1%% as 0.01")
		}
		// The live heap is tiny, so by default the collector would hardly ever rest.
		previous := debug.SetGCPercent(1000)
		defer debug.SetGCPercent(previous)
		s.Progress = progress(cmd)
		results, err := s.run(cmd)
		if err == nil && s.figures != "" {
			err = s.draw(cmd)
		}
		switch {
		case err != nil:
			return err
		case *output == formatCSV:
			return printResultsCSV(cmd, results)
		case *output != formatJSON:
			return printResults(cmd, results)
		case len(results) == 1:
			return printJSON(cmd, results[0])
		}
		return printJSON(cmd, results)
	}
	return cmd
}

// progress writes a line to stderr at most once a second.
func progress(cmd *cobra.Command) func(arm string) {
	var mu sync.Mutex
	last := time.Now()
	runs := 0
	return func(arm string) {
		mu.Lock()
		defer mu.Unlock()
		runs++
		if time.Since(last) >= time.Second {
			last = time.Now()
			cmd.PrintErrf("%d runs done; now %s\n", runs, arm)
		}
	}
}

func (s *simulation) run(cmd *cobra.Command) (results []*simulate.Result, _ error) {
	if len(s.source.paths) > 0 {
		p, err := s.source.read(cmd.InOrStdin())
		if err != nil {
			return nil, err
		}
		userPolicy, err := simulate.NewUserPolicy(p, s.class, s.settings)
		if err != nil {
			return nil, usageError{err}
		}
		result, err := userPolicy.Run(cmd.Context(), s.Study, s.maxOverdraw)
		return []*simulate.Result{result}, err
	}
	if len(s.arms) == 0 || slices.Equal(s.arms, []string{"all"}) {
		s.arms = slices.Concat(simulate.PaperArms, simulate.NewArms)
	}
	var arms []*simulate.Arm
	for _, name := range s.arms {
		arm, err := simulate.NewArm(name, s.settings...)
		if err != nil {
			return nil, usageError{err}
		}
		arms = append(arms, arm)
	}
	for _, arm := range arms {
		result, err := s.Run(cmd.Context(), arm)
		if err != nil {
			return nil, err
		}
		results = append(results, result)
	}
	return results, nil
}

// draw writes the figures into the folder of --figures.
func (s *simulation) draw(cmd *cobra.Command) error {
	figures, err := s.Figures(cmd.Context(), s.settings)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(s.figures, 0o755); err != nil {
		return err
	}
	for name, figure := range figures {
		if err := os.WriteFile(filepath.Join(s.figures, name), []byte(figure), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func printResults(cmd *cobra.Command, results []*simulate.Result) error {
	table := newTable(cmd.OutOrStdout())
	text := "ARM\t" + strings.ToUpper(strings.Join(simulate.Columns, "\t")) + "\n"
	for _, r := range results {
		text += fmt.Sprintf("%s\t%.3f (%.3f-%.3f)", r.Arm, r.Overdraw, r.Intervals.Overdraw[0], r.Intervals.Overdraw[1])
		for i, mean := range r.All()[1:] {
			decimals := 3
			if mean == &r.Exposure || mean == &r.AttackerMoved || mean == &r.ApprovedExposure {
				decimals = 0
			}
			upperBound := r.Intervals.All()[i+1][1]
			text += fmt.Sprintf("\t%.*f ±%.*f", decimals, *mean, decimals, upperBound-*mean)
		}
		text += "\n"
	}
	_, err := table.Write([]byte(text))
	err = errors.Join(err, table.Flush())
	first := results[0]
	cmd.Printf("\nMeans over %s with seed %d, and 95%% intervals. A run overdraws if it loses more than %.0f.\n",
		count(first.Runs, "run", "runs"), first.Seed, first.Tolerance)
	if first.Recommendation != nil {
		printRecommendation(cmd, first.Recommendation)
	}
	return err
}

func printRecommendation(cmd *cobra.Command, r *simulate.Recommendation) {
	switch {
	case r.Unbounded:
		cmd.Printf("This workload stays within that at any limit on %s; describe a heavier one with --set.\n", r.Budget)
	case r.Amount == 0:
		cmd.Printf("No limit on %s keeps overdraw within %v.\n", r.Budget, r.MaxOverdraw)
	default:
		limit := strconv.FormatFloat(r.Amount, 'f', -1, 32)
		cmd.Printf("Recommended: at most %s %s on %s, where %.3f of runs overdraw and %.3f of the value runs.\n",
			limit, r.Unit, r.Budget, r.Overdraw, r.Executed)
	}
}

func printResultsCSV(cmd *cobra.Command, results []*simulate.Result) error {
	rows := [][]string{append([]string{"arm"}, simulate.Columns...)}
	for _, column := range simulate.Columns {
		rows[0] = append(rows[0], column+"_low", column+"_high")
	}
	number := func(v float64) string { return strconv.FormatFloat(v, 'f', 4, 64) }
	for _, r := range results {
		row := []string{r.Arm}
		for _, mean := range r.All() {
			row = append(row, number(*mean))
		}
		for _, interval := range r.Intervals.All() {
			row = append(row, number(interval[0]), number(interval[1]))
		}
		if r.Recommendation != nil {
			rows[0] = append(rows[0], "recommended")
			row = append(row, number(r.Recommendation.Amount))
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(cmd.OutOrStdout()).WriteAll(rows)
}
