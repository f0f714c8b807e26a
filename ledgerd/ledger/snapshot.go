package ledger

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// The sizes of the packed records that journal.proto describes.
const (
	totalBytes   = 16
	markBytes    = 8 + totalBytes
	settledBytes = len(Key{}) + 8 + 8 + 1
)

var errSnapshot = errors.New("malformed ledger snapshot")

// Snapshot encodes the whole state.
func (l *Ledger) Snapshot() ([]byte, error) {
	s := &journalv1.LedgerSnapshot{UnixNanos: l.now, Settled: make([]byte, 0, l.calls.settled.len*settledBytes)}
	l.storeAccounts(s, "")
	l.storeEffects(s)
	for i := l.calls.open.head; i != 0; i = l.calls.at(i).next {
		s.Open = append(s.Open, l.calls.at(i).stored())
	}
	for i := l.calls.settled.head; i != 0; i = l.calls.at(i).next {
		c := l.calls.at(i)
		s.Settled = append(s.Settled, c.key[:]...)
		s.Settled = binary.BigEndian.AppendUint64(s.Settled, c.digest)
		s.Settled = binary.BigEndian.AppendUint64(s.Settled, uint64(c.at))
		s.Settled = append(s.Settled, byte(c.outcome))
	}
	return proto.Marshal(s)
}

// storeAccounts adds the accounts of the budgets whose names have this prefix.
func (l *Ledger) storeAccounts(s *journalv1.LedgerSnapshot, prefix string) {
	for budget, r := range l.retentions {
		if strings.HasPrefix(budget, prefix) {
			s.Retentions = append(s.Retentions, &journalv1.Retention{Budget: budget, KeepNanos: int64(r.Keep), Lifetime: r.Lifetime})
		}
	}
	for _, a := range l.reviews {
		if strings.HasPrefix(a.key.Budget, prefix) {
			s.Accounts = append(s.Accounts, a.stored())
		}
	}
}

func (a *account) stored() *journalv1.Account {
	steps := make([]uint64, 0, 3*len(a.marks))
	var last mark
	for _, m := range a.marks {
		more := m.before.minus(last.before)
		steps = append(steps, uint64((m.at-last.at)/int64(time.Millisecond)), more.hi, more.lo)
		last = m
	}
	return &journalv1.Account{
		Holder: a.key.stored(), Unit: a.key.unit, Committed: a.committed.append(nil), MarkSteps: steps,
		FirstCommitUnixNanos: a.firstCommit, LastCommitUnixNanos: a.lastCommit,
	}
}

func (l *Ledger) loadAccounts(s *journalv1.LedgerSnapshot) error {
	for _, r := range s.Retentions {
		l.Retain(r.Budget, Retention{Keep: time.Duration(r.KeepNanos), Lifetime: r.Lifetime})
	}
	for _, stored := range s.Accounts {
		if len(stored.Committed) != totalBytes || len(stored.Marks)%markBytes+len(stored.MarkSteps)%3 != 0 {
			return errSnapshot
		}
		a := l.account(accountKey{Holder{stored.Holder.GetBudget(), stored.Holder.GetAgent()}, stored.Unit})
		a.committed, a.firstCommit, a.lastCommit = readTotal(stored.Committed), stored.FirstCommitUnixNanos, stored.LastCommitUnixNanos
		a.marks = make([]mark, 0, len(stored.Marks)/markBytes+len(stored.MarkSteps)/3)
		for m := range slices.Chunk(stored.Marks, markBytes) {
			a.marks = append(a.marks, mark{int64(binary.BigEndian.Uint64(m)), readTotal(m[8:])})
		}
		var last mark
		for step := range slices.Chunk(stored.MarkSteps, 3) {
			last = mark{last.at + int64(step[0])*int64(time.Millisecond), last.before.plus(total{step[1], step[2]})}
			a.marks = append(a.marks, last)
		}
		a.updateEscrow()
		if a.isDamaged() && !slices.Contains(l.damaged, a) {
			l.damaged = append(l.damaged, a)
		}
	}
	l.credits++
	return nil
}

func (h Holder) stored() *journalv1.Holder {
	return &journalv1.Holder{Budget: h.Budget, Agent: h.Agent}
}

func (c *call) stored() *journalv1.OpenCall {
	open := &journalv1.OpenCall{Key: c.key[:], Digest: c.digest, UnixNanos: c.at}
	if b := c.booking(c.at).stored(); b != nil {
		open.Holders, open.Charges = b.Holders, b.Charges
	}
	return open
}

// Restore decodes what Snapshot returned.
func Restore(data []byte) (*Ledger, error) {
	var s journalv1.LedgerSnapshot
	if err := proto.Unmarshal(data, &s); err != nil {
		return nil, errors.Join(errSnapshot, err)
	}
	l := New()
	// Made before the time is set, every account is reviewed at the next Advance.
	if err := l.loadAccounts(&s); err != nil {
		return nil, err
	}
	l.now = s.UnixNanos
	for _, open := range s.Open {
		c, err := StoredCall(open.Key, open.Digest, open.Holders, open.Charges)
		if err != nil {
			return nil, err
		}
		l.book(&c, open.UnixNanos)
	}
	if len(s.Settled)%settledBytes != 0 {
		return nil, errSnapshot
	}
	for b := range slices.Chunk(s.Settled, settledBytes) {
		c := l.calls.add(&l.calls.settled, (*Key)(b))
		c.digest, c.at, c.outcome = binary.BigEndian.Uint64(b[16:]), int64(binary.BigEndian.Uint64(b[24:])), Outcome(b[32])
	}
	return l, l.loadEffects(&s)
}

// StoredCall rebuilds a call from the journal or a snapshot, for Book.
func StoredCall(key []byte, digest uint64, holders []*journalv1.Holder, charges []*journalv1.Charge) (Call, error) {
	if len(key) != len(Key{}) {
		return Call{}, errors.New("a stored call has a malformed key")
	}
	c := Call{Key: Key(key), Digest: digest, Path: &Path{Steps: make([]Step, len(holders))}, Charges: LoadCharges(charges)}
	for i, h := range LoadHolders(holders) {
		c.Path.Steps[i].Holder = h
	}
	return c, nil
}

// StoreCharges gives charges as the journal keeps them.
func StoreCharges(charges []Charge) (stored []*journalv1.Charge) {
	for _, c := range charges {
		stored = append(stored, &journalv1.Charge{Unit: c.Unit, Micros: int64(c.Amount)})
	}
	return stored
}

// LoadCharges reverses StoreCharges.
func LoadCharges(stored []*journalv1.Charge) (charges []Charge) {
	for _, c := range stored {
		charges = append(charges, Charge{Unit: c.Unit, Amount: amount.Amount(c.Micros)})
	}
	return charges
}

// LoadHolders reads the journal's holders.
func LoadHolders(stored []*journalv1.Holder) (holders []Holder) {
	for _, h := range stored {
		holders = append(holders, Holder{Budget: h.Budget, Agent: h.Agent})
	}
	return holders
}

func (t total) append(b []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, t.hi), t.lo)
}

func readTotal(b []byte) total {
	return total{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])}
}
