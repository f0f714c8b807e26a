package ledger

import (
	"testing"
	"time"
)

// Every order of starting and ending three attempts, with every outcome for each.
func TestAttemptsShareOneChargeUnlessAllFail(t *testing.T) {
	outcomes := []Outcome{Confirmed, Cancelled, Unknown}
	for _, order := range []string{"aAbBcC", "abcABC", "abcCBA", "abABcC", "abBAcC", "aAbcCB", "abAcBC", "abBcAC"} {
		for n := range 27 {
			step := budget(10, Window{})
			s := newSpender(step)
			calls, kept, open := map[byte]Call{}, false, 0
			for _, event := range []byte(order) {
				if event >= 'a' {
					c := s.call(10)
					c.Retry = &Retry{Key: Key{1}, Keep: time.Hour}
					if d := must(s.Reserve(c)); !d.Admitted || d.Retried != (kept || open > 0) {
						t.Fatalf("%s, %d: attempt %c got %+v", order, n, event, d)
					}
					calls[event], open = c, open+1
				} else {
					outcome := outcomes[n/[]int{1, 3, 9}[event-'A']%3]
					must(s.Settle(calls[event+'a'-'A'].Key, outcome))
					kept, open = kept || outcome != Cancelled, open-1
				}
				s.Ledger, s.path = must(Restore(must(s.Snapshot()))), &Path{Steps: s.path.Steps}
				if got := s.Balance(step.Holder, step.Limits[0]); (got.Committed == 10) != kept || (got.Reserved == 10) != (!kept && open > 0) {
					t.Fatalf("%s, %d: after %c the balance is %+v", order, n, event, got)
				}
			}
		}
	}
}

func TestRetryKeysAndReceiptsExpire(t *testing.T) {
	s, name := newSpender(budget(10, Window{})), ReceiptName{ID: "r"}
	attempt := func(outcome Outcome) bool {
		c := s.call(5)
		c.Retry = &Retry{Key: Key{1}, Keep: time.Hour}
		d := must(s.Reserve(c))
		var receipt *Receipt
		if outcome == Confirmed {
			receipt = &Receipt{ReceiptName: name, Expires: s.now + int64(day), Stakes: []Stake{{Unit: "USD", Value: 5}}}
		}
		must(s.SettleWith(c.Key, outcome, receipt))
		return d.Retried
	}
	// The first reply is lost, so the retry brings the receipt.
	if attempt(Unknown) || !attempt(Confirmed) || !s.HasReceipt(name) {
		t.Fatal("the retry was charged, or its receipt dropped")
	}
	s.Advance(epoch.Add(time.Hour))
	if attempt(Cancelled) {
		t.Error("a key outlived its retention")
	}
	s.Advance(epoch.Add(day))
	if s.HasReceipt(name) || len(s.receipts.byID)+len(s.retries.byKey) > 0 {
		t.Error("something is still remembered")
	}
}
