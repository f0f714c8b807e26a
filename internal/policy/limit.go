package policy

import (
	"cmp"
	"errors"
	"regexp"
	"strconv"
	"time"
	_ "time/tzdata" // calendar limits must work on hosts without zone files

	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const maxLimits = 32

var periods = map[v1alpha1.Calendar]ledger.Period{
	v1alpha1.CalendarHour: ledger.Hour, v1alpha1.CalendarDay: ledger.Day,
	v1alpha1.CalendarWeek: ledger.Week, v1alpha1.CalendarMonth: ledger.Month,
}

func (c *compiler) limits(at *field.Path, specs []v1alpha1.Limit) []ledger.Limit {
	if !c.atMost(at, len(specs), maxLimits) {
		return nil
	}
	limits := make([]ledger.Limit, len(specs))
	for i, spec := range specs {
		limits[i] = c.limit(at.Index(i), spec)
	}
	return limits
}

func (c *compiler) limit(at *field.Path, spec v1alpha1.Limit) ledger.Limit {
	limit := ledger.Limit{
		Unit:   c.limitedUnit(at.Child("unit"), spec.Unit),
		Amount: c.amount(at.Child("amount"), spec.Amount),
	}
	if spec.TimeZone != "" && spec.Calendar == "" {
		c.add(field.Forbidden(at.Child("timeZone"), "applies only to a calendar limit; remove it, or replace window with calendar"))
	}
	const choices = "window (as in 24h), calendar (as in Month) and lifetime: true"
	if !c.exactlyOne(at, choices, spec.Window != "", spec.Calendar != "", spec.Lifetime) {
		return limit
	}
	switch {
	case spec.Window != "":
		limit.Window = ledger.Rolling(c.window(at.Child("window"), spec.Window))
		limit.Label = spec.Window
	case spec.Calendar != "":
		oneOf(c, at.Child("calendar"), spec.Calendar,
			v1alpha1.CalendarHour, v1alpha1.CalendarDay, v1alpha1.CalendarWeek, v1alpha1.CalendarMonth)
		zone := cmp.Or(spec.TimeZone, "UTC")
		limit.Window = ledger.Calendar(periods[spec.Calendar], c.zone(at.Child("timeZone"), zone))
		limit.Label = string(spec.Calendar) + " " + zone
	default:
		limit.Label = "lifetime"
	}
	return limit
}

var windowSyntax = regexp.MustCompile(`^(?:([0-9]{1,4})d)?((?:[0-9.]+[hms])*)$`)

var errDuration = errors.New("must be from 1s to 366d, in d, h, m (minutes) and s, as in 7d, 24h or 1h30m")

// ParseDuration reads a span from 1s to 366d. Its error is worded to follow the text, as in "5y must be ...".
func ParseDuration(text string) (time.Duration, error) {
	parts := windowSyntax.FindStringSubmatch(text)
	if parts == nil {
		return 0, errDuration
	}
	days, _ := strconv.Atoi(parts[1]) // No days are read as zero.
	rest, err := time.ParseDuration(cmp.Or(parts[2], "0s"))
	span := time.Duration(days)*24*time.Hour + rest
	if err != nil || span < time.Second || span > ledger.MaxWindow {
		return 0, errDuration
	}
	return span, nil
}

func (c *compiler) window(at *field.Path, text string) time.Duration {
	span, err := ParseDuration(text)
	if err != nil {
		c.add(field.Invalid(at, text, err.Error()+"; for a month write 30d, or in a limit use calendar: Month"))
	}
	return span
}

func (c *compiler) zone(at *field.Path, name string) *time.Location {
	zone, err := time.LoadLocation(name)
	if err != nil || zone == time.Local {
		c.add(field.Invalid(at, name, "must be an IANA time zone, such as Europe/Berlin or UTC"))
	}
	return zone
}
