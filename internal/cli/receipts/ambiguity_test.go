package receipts

import (
	"strings"
	"testing"
)

func TestUnitsAreReadWhereverTheyAreWritten(t *testing.T) {
	for text, want := range map[string]string{
		"receipt,currency,loss\na,JPY,150":                 "150 JPY",
		"receipt,Currency Code,loss\na,usd,150":            "150 USD",
		"receipt,currency,unit,loss\na,USD,usd,150":        "150 usd",
		"receipt,unit,loss\na,EUR,150 €":                   "150 EUR",
		"receipt,unit,loss\na,USD,US$150":                  "150 USD",
		"receipt,unit,loss\na,JPY,￥150":                    "150 JPY",
		"Receipt,Value (USD),Loss (USD)\na,200,150":        "150 USD",
		"receipt,value (JPY),loss\na,200,150":              "150 JPY",
		"receipt,Realized loss [records]\na,150":           "150 records",
		"receipt,Loss in EUR\na,150":                       "150 EUR",
		"receipt,loss_jpy,loss_reason\na,150,late":         "150 JPY",
		"receipt,GBP loss\na,150":                          "150 GBP",
		"receipt,loss,Loss (%)\na,150,75":                  "150 ",
		"receipt,loss\na,JPY 150":                          "150 JPY",
		"receipt,loss\na,150\u00a0jpy":                     "150 JPY",
		"receipt,loss\na,150MXN":                           "150 MXN",
		"receipt,loss\na,1.5k USD":                         "1500 USD",
		`{"receipt": "a", "loss": 150, "currency": "jpy"}`: "150 JPY",
		`{"receipt": "a", "loss": 150, "currency": null}`:  "150 ",
	} {
		rows, err := Parse(text)
		if err != nil {
			t.Errorf("%q: %v", text, err)
		} else if got := rows[0].Loss.String() + " " + rows[0].Unit; got != want {
			t.Errorf("%q is read as %q, want %q", text, got, want)
		}
	}
}

func TestNumbersWithOneReadingPass(t *testing.T) {
	for text, want := range map[string]string{
		"receipt,loss\na,1.250":                   "1.25",
		`{"receipt": "a", "loss": "1.250"}`:       "1.25",
		"receipt;loss\na;1.2500":                  "1.25",
		"receipt;loss\na;0.250":                   "0.25",
		"receipt;loss\na;1250.500":                "1250.5",
		"receipt\tloss\na\t1.250\nb\t0.125":       "1.25",
		"receipt,loss,quantity\na,1,250\nb,2,":    "1",
		"receipt,value,loss\n7,100,5,\n8,200,10,": "5",
	} {
		rows, err := Parse(text)
		if err != nil || rows[0].Loss.String() != want {
			t.Errorf("%q: %v, %v; want %s", text, rows, err, want)
		}
	}
}

func TestWhatHasTwoReadingsIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"receipt;loss\na;1.250":                       `line 2: the loss "1.250" is ambiguous`,
		"receipt\tloss\na\t12.50\nb\t999.000":         "write 999000 or 999.0000",
		"receipt|loss\na|1.250 €":                     `line 2: the loss "1.250 €" is ambiguous`,
		"receipt;loss\na;1.250k":                      "write 1250k or 1.2500k",
		"receipt;value;loss\na;2.000;5":               `line 2: the value "2.000" is ambiguous`,
		"receipt,loss,fee\na,1.250,\"0,5\"":           `line 2: the loss "1.250" is ambiguous`,
		"receipt,loss\na,\"$1,250\"":                  `line 2: the loss "$1,250" is ambiguous`,
		"receipt,loss,note\na,1,250":                  `line 2: "1,250" could be one number`,
		"receipt,loss,date\na,1,250,":                 `line 2: "1,250" could be one number`,
		"receipt,loss,date\na,12,50\nb,7":             `line 2: "12,50" could be one number`,
		"receipt,price,loss,note\na,1,250.50,30,":     `line 2: "1,250.50" could be one number`,
		"receipt,loss,loss_usd\na,150000,1000":        `line 1: has the column loss twice, as "loss" and "loss_usd"`,
		`{"receipt": "a", "loss": 1, "loss": 2}`:      "line 1: has the column loss twice",
		"receipt,Loss (USD thousands)\na,5":           "line 1: has no column called loss",
		"receipt,unit,currency,loss\na,USD,JPY,5":     `line 2: the column "unit" says "USD", but the column "currency" says "JPY"`,
		"receipt,Value (JPY),Loss (USD)\na,9,5":       `the column "Value (JPY)" says "JPY", but the column "Loss (USD)" says "USD"`,
		"receipt,Loss (USD)\na,5\nb,5 EUR":            `line 3: the column "Loss (USD)" says "USD", but the loss "5 EUR" says "EUR"`,
		"receipt,unit,loss\na,USD,¥5":                 `but the loss "¥5" says "¥"`,
		"receipt,unit,loss\na,USD,CA$5":               `but the loss "CA$5" says "CA$"`,
		"receipt,loss\na,5 yen":                       `line 2: the loss "5 yen" is not an amount`,
		"receipt,loss\na,$-5":                         `line 2: the loss "$-5" is negative`,
		"receipt,Loss (USD)\na,5\nreceipt,Loss (EUR)": "line 3: the loss",
	} {
		rows, err := Parse(text)
		if rows != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, %v; want %s", text, rows, err, want)
		}
	}
}
