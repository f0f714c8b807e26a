package receipts

import (
	"strings"
	"testing"
)

func TestACurrencyThatIsOnlyShownMustFitTheCharge(t *testing.T) {
	// An empty want means that the first row may settle a charge in USD.
	for text, want := range map[string]string{
		"receipt,loss\na,$5":                               "",
		"receipt,loss\na,¥5":                               `the loss "¥5" says ¥, but the call was charged in USD`,
		"receipt,loss\na,5¢":                               "says ¢",
		"receipt,loss\na,R$ 5":                             "says R$",
		"receipt,Loss (€)\na,5":                            `the column "Loss (€)" says €`,
		"receipt,currency,loss\na,£,5":                     `the column "currency" says £`,
		"receipt,Währung,loss\na,jpy,5":                    `the column "Währung" says jpy`,
		"receipt,Währung,loss\na,USD,5":                    "",
		`{"receipt": "a", "loss": 5, "paidIn": "JPY"}`:     `the column "paidIn" says JPY`,
		"receipt,paid in,unit,loss\na,JPY,USD,5":           "",
		"receipt,maker,loss\na,AMD,5\nb,Intel,5\nc,Acme,5": "",
		"All amounts in JPY\nreceipt,loss\na,5":            "line 1 says JPY",
		"March\nCurrency:,EUR\nreceipt,loss\na,5":          "line 2 says EUR",
		"ALL LOSSES IN MAY\nreceipt,loss\na,5":             "",
	} {
		rows, err := Parse(text)
		if err != nil {
			t.Errorf("%q: %v", text, err)
			continue
		}
		err = rows[0].CheckUnit("USD")
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v; want %q", text, err, want)
		}
	}
}
