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

// calibration is the backtest and the fit of one charge of one class.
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
	// index is the charge's position in its class.
	index int
	// losses has each receipt's loss, as a share of its value.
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
		Example: "  irbudget calibrate -f classes.yaml march.csv > updated.yaml\n" +
			"  irbudget settle march.csv -o json | irbudget calibrate -f classes.yaml --write -",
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

// maxReceiptFaults is how many faulty receipts are reported at once.
const maxReceiptFaults = 20

// gatherLosses reads the files of receipts, and returns the charges that have any.
func gatherLosses(cmd *cobra.Command, p *manifest.Policy, paths []string) ([]*calibration, error) {
	var all []*calibration
	for _, source := range p.Classes {
		class := policy.CompileClass(source.Name, &source.Spec)
		for i := range class.Charges {
			all = append(all, &calibration{Class: class.Name, Unit: class.Charges[i].Unit, charge: &class.Charges[i], index: i})
		}
	}
	var faults []error
	seen := map[receiptKey]receipts.Row{}
	err := eachReceipt(cmd, paths, func(file string, row receipts.Row) {
		err := addLoss(all, seen, row)
		if err != nil && len(faults) < maxReceiptFaults {
			faults = append(faults, fmt.Errorf("%s:%d: %w", file, row.Line, err))
		}
	})
	all = slices.DeleteFunc(all, func(c *calibration) bool { return len(c.losses) == 0 })
	return all, errors.Join(append(faults, err)...)
}

type receiptKey struct{ receipt, class, unit string }

// addLoss adds a row's loss to the one charge that it fits. A row that was seen before counts once.
func addLoss(all []*calibration, seen map[receiptKey]receipts.Row, row receipts.Row) error {
	if row.Value == nil {
		return errors.New("has no value, which is what the effect put at stake")
	}
	fits := slices.DeleteFunc(slices.Clone(all), func(c *calibration) bool {
		return row.Class != "" && row.Class != c.Class || row.Unit != "" && row.Unit != c.Unit
	})
	if len(fits) == 0 {
		return fmt.Errorf("no class in the policy has the name %q and a charge in %q", row.Class, row.Unit)
	}
	if len(fits) > 1 {
		return errors.New("needs class and unit, because several charges fit it")
	}
	c := fits[0]
	if err := row.CheckUnit(c.Unit); err != nil {
		return err
	}
	key := receiptKey{row.Receipt, row.Class, row.Unit}
	earlier, repeat := seen[key]
	if repeat && (earlier.Loss != row.Loss || *earlier.Value != *row.Value) {
		return fmt.Errorf("the receipt %q was given before, with other amounts", row.Receipt)
	}
	if !repeat && *row.Value > 0 {
		seen[key] = row
		c.losses = append(c.losses, min(1, row.Loss.Float()/row.Value.Float()))
	}
	return nil
}

// fit backtests the declared recovery, fits a new one if there are enough receipts, and reports both on stderr.
func (c *calibration) fit(cmd *cobra.Command, confidence float64) {
	c.Receipts = len(c.losses)
	c.Declared = calibrate.Test(c.charge.Recovery, c.losses, confidence)
	expectedMisses := (1 - confidence) * float64(c.Receipts)
	cmd.PrintErrf("%s (%s): %d of %d losses beat the charge of %.1f%%, where %.1f would be expected. ",
		c.Class, c.Unit, c.Declared.Misses, c.Receipts, 100*c.Declared.Share, expectedMisses)
	if c.Receipts < calibrate.MinReceipts {
		c.Verdict = "TooFewReceipts"
		cmd.PrintErrf("It is left as it is, because a fit needs %d.\n", calibrate.MinReceipts)
		return
	}
	c.Verdict = "Plausible"
	if c.Declared.Chance < calibrate.Implausible {
		c.Verdict = "Underpriced"
	}
	recovery, fitted := calibrate.Fit(c.losses)
	c.Recovery = recovery
	c.Fitted = new(calibrate.Test(fitted, c.losses, confidence))
	cmd.PrintErrf("%s (p = %.2g). The fit charges %.1f%%, which %d beat.\n", c.Verdict, c.Declared.Chance, 100*c.Fitted.Share, c.Fitted.Misses)
}
