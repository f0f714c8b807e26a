package receipts

import (
	"fmt"
	"strings"
	"testing"
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for name, text := range map[string]string{
		"CSV":        "receipt,loss\nord_1,12.50\n007,0\n",
		"title":      "March \"final\"\r\n\r\nReceipt ID;Note;Realized loss\r\nord_1;\"a;b\";12.50\r\n;;\r\n 007 ;; 0\r\n",
		"computed":   "receipt,loss\nord_1,1.24999999999E+01\n007,0e0\n",
		"tabs":       "loss\treceipt\r12.5\tord_1\r0\t007",
		"JSON Lines": "{\"receipt\": \"ord_1\", \"loss\": 12.50}\n\n{\"receipt\": \"007\", \"loss\": \"0\", \"note\": {}}\n",
		"JSON":       "[\n{\"receipt\": \"ord_1\", \"loss\": 1.25e1},\n{\"receipt\": \"007\", \"loss\": 0}\n]\n",
	} {
		rows, err := Parse(text)
		got := ""
		for _, r := range rows {
			got += fmt.Sprint(r.Receipt, "=", r.Loss, " ")
		}
		if got != "ord_1=12.5 007=0 " {
			t.Errorf("%s: %s, %v", name, got, err)
		}
	}
}

func TestFaultsNameTheLine(t *testing.T) {
	for text, want := range map[string]string{
		"receipt;loss\na;1\nb;12,50":                    `line 3: the loss "12,50" is ambiguous`,
		"title\nreceipt,loss\na,1,250":                  "line 3: has more cells than the header",
		"receipt,loss\na,":                              "line 2: the loss \"\" is missing",
		"receipt,loss\n,1":                              "line 2: has no receipt",
		"receipt,loss\na,1\nTotal,1":                    "line 3: \"Total\" looks like a sum",
		"receipt,loss,loss\na,1,2":                      "column loss twice",
		"id,amount\na,1":                                "needs the columns receipt and loss",
		"receipt,loss\n":                                "holds no receipts",
		"{\"receipt\": \"a\", \"loss\": 1}\n{\"loss\":": "line 2: is not a JSON object",
		"[{\"receipt\": \"a\", \"loss\": 1}":            "line 1",
		"\n{\"receipt\": \"a\", \"loss\": -1}":          "line 2: the loss \"-1\" is negative",
	} {
		if rows, err := Parse(text); rows != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, %v; want %s", text, rows, err, want)
		}
	}
}
