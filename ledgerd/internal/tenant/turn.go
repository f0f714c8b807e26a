package tenant

import (
	"errors"
	"strings"
	"time"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	// sweepEvery keeps a busy tenant from looking at every hold for every batch.
	sweepEvery = time.Second / 2
	// maxSwept bounds the reservations, and the hold-backs, that one batch ends.
	maxSwept = 16 * 1024
)

// Input is all that a batch knows of the world outside the tenant.
type Input struct {
	// Clock is the time that the store tells.
	Clock time.Time
	// Watch notices when Clock jumps. Without one, Clock is believed.
	Watch *Watch
	// Steady is a reading of a clock that nobody can set. Only a Watch needs it.
	Steady time.Duration
	// Classes may be nil, until they have been set.
	Classes *policy.Registry
	// ReservationTimeout is the age at which an open reservation expires.
	ReservationTimeout time.Duration
	// RandomText returns at least ten random letters and digits.
	RandomText func() string
	// Terse leaves the arithmetic out of a denial's entry, for callers that keep no journal.
	Terse bool
}

// Turn runs operations on a tenant during one batch.
type Turn struct {
	*Tenant
	input Input
	batch *journalv1.Batch
}

// Begin starts a batch. It sets the time, and records what that time brings to an end.
func (t *Tenant) Begin(batch *journalv1.Batch, input Input) *Turn {
	turn := &Turn{t, input, batch}
	turn.readClock()
	if t.now()-t.sweptAt >= int64(sweepEvery) {
		t.sweptAt = t.now()
		turn.sweepHoldBacks()
		turn.sweepHolds()
		turn.sweepCapabilities()
		turn.sweepExceptions()
	}
	turn.expireReservations()
	return turn
}

// Now is the tenant's time.
func (t *Turn) Now() time.Time { return t.ledger.Now() }

// try applies an entry and adds it to the batch. If the state does not allow the entry, it does neither.
func (t *Turn) try(entry *journalv1.Entry) error {
	err := t.apply(entry)
	if errors.Is(err, errRepeat) {
		return nil
	}
	if err == nil {
		t.batch.Entries = append(t.batch.Entries, entry)
		t.lastEntryAt = t.now()
	}
	return err
}

// record is try for an entry that the state is known to allow.
func (t *Turn) record(entry *journalv1.Entry) {
	if err := t.try(entry); err != nil {
		panic(err)
	}
}

func (t *Turn) randomName(letters int) string { return strings.ToLower(t.input.RandomText()[:letters]) }
