package cli

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/audit"
)

const barCells = 20

func drawTrees(trees []*ledgerv1.Tree, namespace string) string {
	var parts []string
	for _, tree := range trees {
		if text := drawTree(tree); text != "" {
			parts = append(parts, text)
		}
	}
	switch {
	case parts != nil:
		return strings.Join(parts, "\n")
	case namespace == "":
		return "There are no budgets that you may read.\n"
	}
	return "There are no budgets or recent calls in the namespace " + namespace + ".\n"
}

// drawing is the text of one tenant's tree, as it is written.
type drawing struct {
	*tabwriter.Writer
	tree *ledgerv1.Tree
}

func (d drawing) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = audit.Printable(cell)
	}
	_, _ = fmt.Fprintln(d, strings.TrimRight(strings.Join(cells, "\t"), " ")) // Writing to memory cannot fail.
}

func budgetID(b *ledgerv1.BudgetView) string { return b.Status.Namespace + "/" + b.Status.Name }

func drawTree(tree *ledgerv1.Tree) string {
	var text strings.Builder
	d := drawing{newTable(&text), tree}
	if tree.HistoryLost {
		d.row("HISTORY LOST: charged calls are denied. kubectl describe riskbudgets -n " + tree.Tenant + " says what to do.")
	}
	for _, fault := range tree.Faults {
		d.row(fmt.Sprintf("LEDGER FAULT in %s (%s): %s", tree.Tenant, fault.Code, fault.Message))
	}
	children := map[string][]*ledgerv1.BudgetView{}
	shown := map[string]bool{}
	for _, b := range tree.Budgets {
		children[b.Parent] = append(children[b.Parent], b)
		shown[budgetID(b)] = true
	}
	for _, b := range tree.Budgets {
		// A budget with a problem may be in a cycle, so it stands alone.
		if !shown[b.Parent] || b.Status.Problem != "" {
			d.budget(b, children, "", "")
		}
	}
	d.notes()
	_ = d.Flush()
	lines := strings.Split(text.String(), "\n")
	for i := range lines {
		lines[i] = strings.TrimRight(lines[i], " ")
	}
	return strings.TrimLeft(strings.Join(lines, "\n"), "\n")
}

// budget draws a budget and those beneath it. Its first line starts with branch, and the others with trunk.
func (d drawing) budget(b *ledgerv1.BudgetView, children map[string][]*ledgerv1.BudgetView, branch, trunk string) {
	below := slices.DeleteFunc(slices.Clone(children[budgetID(b)]), func(c *ledgerv1.BudgetView) bool { return c.Status.Problem != "" })
	d.row(branch+budgetID(b), fmt.Sprintf("%s, pressure %.0f%%", b.State, math.Floor(100*b.Status.Pressure)), b.Status.ProblemMessage)
	stem := trunk
	if len(below) > 0 {
		stem += "│"
	}
	for i, l := range b.Status.Limits {
		used := usedOf(l)
		share := used.Float() / max(amount.Known(l.Amount), 1).Float()
		d.row(stem, bar(share), fmt.Sprintf("%s of %s %s (%s)%s", used.Short(), short(l.Amount), l.Unit, l.Window, breakdown(l)))
		if room := b.Rooms[i]; room.NextAt != nil {
			note := fmt.Sprintf("%s returns at %s", short(room.Next), clock(room.NextAt))
			if clock(room.AllAt) != clock(room.NextAt) {
				note += ", and all by " + clock(room.AllAt)
			}
			d.row(stem, "", note)
		}
	}
	for i, child := range below {
		if i < len(below)-1 {
			d.budget(child, children, trunk+"├─ ", trunk+"│  ")
		} else {
			d.budget(child, children, trunk+"└─ ", trunk+"   ")
		}
	}
}

func short(text string) string { return amount.Known(text).Short() }

func usedOf(l *ledgerv1.Balance) amount.Amount {
	committed := amount.Known(l.Committed)
	return committed + min(amount.Known(l.Reserved), amount.Max-committed) - amount.Known(l.Diversified)
}

// breakdown lists the parts of a balance that are not zero, each after a comma.
func breakdown(l *ledgerv1.Balance) string {
	text := ""
	add := func(quantity, label string) {
		if amount.Known(quantity) > 0 {
			text += ", " + short(quantity) + " " + label
		}
	}
	add(l.Reserved, "reserved")
	add(l.Stressed, "at a stress price")
	add(l.Approved, "more by exception")
	return text
}

// bar draws the used share of a limit. It is empty only at zero, and full only at the limit.
func bar(share float64) string {
	filled := int(min(math.Ceil(share*(barCells-1)), barCells-1))
	if share >= 1 {
		filled = barCells
	}
	return fmt.Sprintf("%s%s %3.0f%%", strings.Repeat("█", filled), strings.Repeat("░", barCells-filled), math.Floor(100*share))
}

// clock writes a local time, rounded up to the minute.
func clock(t *timestamppb.Timestamp) string {
	return t.AsTime().Add(time.Minute - 1).Local().Format("Jan 2 15:04 MST")
}

// notes draws the sections below the tree, and leaves out those that are empty.
func (d drawing) notes() {
	section := func(title string, rows [][]string) {
		if len(rows) > 0 {
			d.row("")
			d.row(title)
		}
		for _, row := range rows {
			row[0] = "  " + row[0]
			d.row(row...)
		}
	}
	var warnings, surges, pending, spenders, denials [][]string
	for _, b := range d.tree.Budgets {
		for _, unit := range b.UnchargedUnits {
			// This does not say that the limit has no effect, because one that differs only in case from a charged unit does bind.
			warning := "it has a limit in " + unit + ", but no class charges in a unit spelled that way; see irbudget doctor"
			warnings = append(warnings, []string{budgetID(b), warning})
		}
	}
	for _, c := range d.tree.Correlations {
		if c.Onset != nil {
			surges = append(surges, []string{c.Name, c.State, "from " + clock(c.Onset)})
		}
	}
	for _, e := range d.tree.Exceptions {
		if e.Phase == string(v1alpha1.Pending) || e.Phase == "Active" {
			pending = append(pending, []string{e.Exception.Namespace + "/" + e.Exception.Name, e.Phase})
		}
	}
	activity := d.tree.Activity
	period := " in the last day"
	if since := activity.GetSince(); time.Since(since.AsTime()) < 23*time.Hour {
		period = " since " + clock(since)
	}
	for _, s := range activity.GetSpenders() {
		spenders = append(spenders, []string{s.Agent, short(s.Charged) + " " + s.Unit, count(int(s.Calls), "call", "calls")})
	}
	for _, c := range activity.GetDenials() {
		outcome := "denied"
		if c.Forwarded {
			outcome = "forwarded, because they were only observed"
		}
		reason := strings.TrimSpace(c.Code + " " + c.Unit)
		denials = append(denials, []string{reason, "in " + c.Namespace, count(int(c.Calls), "call ", "calls ") + outcome})
	}
	section("Warnings", warnings)
	section("Surges", surges)
	section("Exceptions", pending)
	section("Top spenders"+period, spenders)
	section("Denials"+period, denials)
}
