package cli

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/calibrate"
	"irbudget.dev/irbudget/internal/cli/receipts"
	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/policy"
)

// calibration is one charge of one class.
type calibration struct {
	Class    string             `json:"class"`
	Unit     string             `json:"unit"`
	Receipts int                `json:"receipts"`
	Declared calibrate.Backtest `json:"declared"`
	// Verdict is Underpriced, Plausible or TooFewReceipts.
	Verdict  string              `json:"verdict"`
	Fitted   *calibrate.Backtest `json:"fitted,omitempty"`
	Recovery *v1alpha1.Recovery  `json:"recovery,omitempty"`

	charge *policy.Charge
	index  int
	losses []float64
}

func calibrateCommand() *cobra.Command {
	var source policySource
	var inPlace bool
	var confidence float64
	cmd := &cobra.Command{
		Use:   "calibrate -f PATH RECEIPTS...",
		Short: "Fit each class's recovery to settlement receipts, and backtest its price",
		Long: "Fit each class's recovery to settlement receipts, backtest its price, and print the files with the new recoveries.\n" +
			"Receipts are as for settle, and need value too; the output of settle -o json has it.",
		Example: "  irbudget calibrate -f classes.yaml march.csv > updated.yaml\n  irbudget settle march.csv -o json | irbudget calibrate -f classes.yaml --write -",
	}
	source.flags(cmd, true)
	cmd.Flags().BoolVarP(&inPlace, "write", "w", false, "change the files instead of printing them")
	cmd.Flags().Float64Var(&confidence, "confidence", policy.DefaultConfidence, "the quantile to backtest")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if valid := confidence >= 0.5 && confidence < 1; !valid {
			return usage("--confidence must be from 0.5 to below 1; write 95%% as 0.95")
		}
		p, err := source.read(nil)
		if err != nil {
			return err
		}
		all, err := gatherLosses(cmd, p, args)
		if err != nil {
			return err
		}
		for _, c := range all {
			c.fit(cmd, confidence)
		}
		if *output != formatJSON || inPlace {
			err = rewriteClasses(cmd, source.files, inPlace, func(class manifest.Editor) {
				for _, c := range all {
					if c.Class == class.Name && c.Recovery != nil {
						class.Set(c.Recovery, "spec", "charges", fmt.Sprint(c.index), "recovery")
					}
				}
			})
		}
		if err == nil && *output == formatJSON {
			return printJSON(cmd, all)
		}
		return err
	}
	return cmd
}

// gatherLosses returns the charges that have receipts.
func gatherLosses(cmd *cobra.Command, p *manifest.Policy, paths []string) (all []*calibration, _ error) {
	for _, source := range p.Classes {
		class := policy.CompileClass(source.Name, &source.Spec)
		for i := range class.Charges {
			all = append(all, &calibration{Class: class.Name, Unit: class.Charges[i].Unit, charge: &class.Charges[i], index: i})
		}
	}
	var faults []error
	seen := map[[3]string]receipts.Row{}
	err := eachReceipt(cmd, paths, func(file string, row receipts.Row) {
		fits := slices.DeleteFunc(slices.Clone(all), func(c *calibration) bool {
			return row.Class != "" && row.Class != c.Class || row.Unit != "" && row.Unit != c.Unit
		})
		id, fault := [3]string{row.Receipt, row.Class, row.Unit}, ""
		switch earlier, repeat := seen[id]; {
		case row.Value == nil:
			fault = "has no value, which is what the effect put at stake"
		case len(fits) == 0:
			fault = fmt.Sprintf("no class in the policy has the name %q and a charge in %q", row.Class, row.Unit)
		case len(fits) > 1:
			fault = "needs class and unit, because several charges fit it"
		case row.CheckUnit(fits[0].Unit) != nil:
			fault = row.CheckUnit(fits[0].Unit).Error()
		case repeat && (earlier.Loss != row.Loss || *earlier.Value != *row.Value):
			fault = fmt.Sprintf("the receipt %q was given before, with other amounts", row.Receipt)
		case !repeat && *row.Value > 0:
			seen[id], fits[0].losses = row, append(fits[0].losses, min(1, row.Loss.Float()/row.Value.Float()))
		}
		if fault != "" && len(faults) < 20 {
			faults = append(faults, fmt.Errorf("%s:%d: %s", file, row.Line, fault))
		}
	})
	return slices.DeleteFunc(all, func(c *calibration) bool { return len(c.losses) == 0 }), errors.Join(append(faults, err)...)
}

func (c *calibration) fit(cmd *cobra.Command, confidence float64) {
	c.Receipts, c.Declared = len(c.losses), calibrate.Test(c.charge.Recovery, c.losses, confidence)
	cmd.PrintErrf("%s (%s): %d of %d losses beat the charge of %.1f%%, where %.1f would be expected. ", c.Class, c.Unit, c.Declared.Misses, c.Receipts, 100*c.Declared.Share, (1-confidence)*float64(c.Receipts))
	if c.Receipts < calibrate.MinReceipts {
		c.Verdict = "TooFewReceipts"
		cmd.PrintErrf("It is left as it is, because a fit needs %d.\n", calibrate.MinReceipts)
		return
	}
	if c.Verdict = "Plausible"; c.Declared.Chance < calibrate.Implausible {
		c.Verdict = "Underpriced"
	}
	recovery, fitted := calibrate.Fit(c.losses)
	c.Recovery, c.Fitted = recovery, new(calibrate.Test(fitted, c.losses, confidence))
	cmd.PrintErrf("%s (p = %.2g). The fit charges %.1f%%, which %d beat.\n", c.Verdict, c.Declared.Chance, 100*c.Fitted.Share, c.Fitted.Misses)
}
