package local_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"

	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/testenv"
)

// paymentsWithReceipts is testenv.Payments, with each call's receipt read from the tool's reply.
var paymentsWithReceipts = strings.Replace(testenv.Payments, "charges:", "receipt: {id: response.body.id}, charges:", 1)

// replyWithReceipt is a tool that returns the id in its query as the receipt.
func replyWithReceipt(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = fmt.Fprintf(w, `{"id": %q}`, r.FormValue("id"))
}

// startWithReceipts runs a ledger in which each id is the receipt of a call of 1000 USD.
func (w *workspace) startWithReceipts(ids ...string) *ledgerclient.Client {
	w.writePolicy(limit("10M") + paymentsWithReceipts)
	_, agent, ledger := w.start()
	tool := testenv.NewTool(w, replyWithReceipt)
	const callers = 16
	testenv.Together(callers, func(caller int) (reply testenv.Reply) {
		for i := caller; i < len(ids); i += callers {
			reply = agent.Pay(tool.URL+"/pay?id="+ids[i], "1000")
		}
		return reply
	})
	testenv.AwaitSettled(w, ledger, "ns", fmt.Sprint(1000*len(ids)))
	return ledger
}

// Each file starts with a sound row, which must not be booked either.
func testSettleBooksNothingFromADoubtfulFile(w *workspace) {
	for _, tc := range []struct{ name, content, want string }{
		{"a currency column", "receipt,currency,loss\na,USD,1\nb,JPY,1500", `:3: "b": .*USD.*the column "currency" says "JPY"`},
		{"a currency column by another name", "receipt,Währung,loss\na,USD,1\nb,JPY,1500", `:3: "b": the column "Währung" says JPY, .* in USD`},
		{"a currency in JSON", `{"receipt": "a", "loss": 1}` + "\n" + `{"receipt": "b", "loss": 15, "currency": "jpy"}`, `:2: "b": .*"JPY"`},
		{"a unit in the header", "receipt,Loss (JPY)\na,1\nb,1500", `:2: "a": .*the column "Loss \(JPY\)" says "JPY"`},
		{"a unit in the title", "Losses in JPY\nreceipt,loss\na,1\nb,1500", `:3: "a": line 1 says JPY`},
		{"a code in the cell", "receipt,loss\na,1\nb,1500 JPY", `:3: "b": .*the loss "1500 JPY" says "JPY"`},
		{"a sign on a large loss", "receipt,loss\na,$1\nb,¥150000", `:3: "b": the loss "¥150000" says ¥, .* in USD`},
		{"a point that may group", "receipt;loss\na;1\nb;1.250", `line 3: the loss "1.250" is ambiguous.*1250 or 1.2500`},
		{"a receipt twice", "receipt,loss\na,1\nb,100\nb,15", `:4: "b": the receipt is also at .*:3`},
		{"a receipt twice, with one loss", "receipt,loss\na,1\nb,100\nb,100", `:4: "b": the receipt is also at .*:3`},
		{"a receipt twice, once in full", "receipt,class,unit,loss\na,,,1\nb,,,100\nb,pay,USD,15", `:4: "b": the receipt is also at .*:3`},
		{"a large loss", "receipt,loss\na,1\nb,2000.01", `:3: "b": .*add --allow-large-losses`},
	} {
		w.inFreshWorkspace(tc.name, func(w *workspace) {
			ledger := w.startWithReceipts("a", "b")
			verb := w.withAdmin(ledger.Addresses[0])
			file := w.file("losses", tc.content)
			verb(1, tc.want, "settle", file)
			verb(1, tc.want, "settle", file, "--dry-run")
			testenv.AwaitSettled(w, ledger, "ns", "2000")
		})
	}
}

func testSettleChecksEveryPageFirst(w *workspace) {
	var ids []string
	rows := "receipt,loss\n"
	for i := range 1001 {
		ids = append(ids, fmt.Sprint("r", i))
		rows += ids[i] + ",1\n"
	}
	ledger := w.startWithReceipts(ids...)
	verb := w.withAdmin(ledger.Addresses[0])
	march := w.file("march.csv", rows)
	april := w.file("april.csv", "receipt,class,unit,loss\nr0,pay,USD,1\n")
	const refusal = `april.csv:2: "r0": the receipt is also at .*march.csv:2;.*\nnothing was booked, because 2 rows have faults`
	verb(1, refusal, "settle", march, april)
	testenv.AwaitSettled(w, ledger, "ns", "1001000")
	verb(0, "1001 settled, 0 settled before, 0 failed", "settle", march)
	testenv.AwaitSettled(w, ledger, "ns", "1001")
}

func testSettleDryRunAndCorrection(w *workspace) {
	ledger := w.startWithReceipts("a", "b", "c")
	verb := w.withAdmin(ledger.Addresses[0])
	first := w.file("first.csv", "Receipt,Loss (USD)\na,$10\nb,2000\n")
	verb(0, `first.csv:2 +a +pay +USD +1000 +1000 +10 +settle\n.*\ndry run: 2 would be settled`, "settle", first, "--dry-run")
	verb(0, `(?s)"dryRun": true,\s+"refused": false.*"charge": "1000",\s+"loss": "10"`, "settle", first, "--dry-run", "-o", "json")
	testenv.AwaitSettled(w, ledger, "ns", "3000")
	verb(0, "^2 settled, 0 settled before, 0 failed\n$", "settle", first)
	testenv.AwaitSettled(w, ledger, "ns", "3010")

	second := w.file("second.csv", "receipt,loss\na,5000\nb,2000\nc,7\n")
	verb(1, "add --allow-large-losses", "settle", second, "--correct", "a late invoice")
	var report struct {
		Settled, Repeated, Failed int
		Refused                   bool
		Results                   []struct{ Code, Error string }
	}
	out := verb(1, "add --correct REASON", "settle", second, "--allow-large-losses", "-o", "json")
	testenv.Check(w, json.Unmarshal([]byte(out), &report))
	if withheld := report.Results[2]; !report.Refused || report.Settled != 0 || withheld.Code != "Withheld" || withheld.Error == "" {
		w.Errorf("a refused run does not say that its sound row was not booked:\n%s", out)
	}
	verb(2, "--correct needs a reason", "settle", second, "--correct", " ")
	correct := []string{"settle", second, "--allow-large-losses", "--correct", "a late invoice"}
	verb(0, `1000 +10 +5000 +correct\n.*change nothing\n.*settle\n`, append(correct, "--dry-run")...)
	testenv.AwaitSettled(w, ledger, "ns", "3010")

	verb(0, `2 settled \(1 correction\), 1 settled before, 0 failed`, correct...)
	verb(0, "0 settled, 3 settled before, 0 failed", correct...)
	testenv.AwaitSettled(w, ledger, "ns", "7007")
	verb(0, "a late invoice", "audit")
}

func testOlderLedger(w *workspace) {
	ledger := w.startWithReceipts("a")
	// An older ledger is this one without the service.
	routes := http.NewServeMux()
	routes.Handle("/", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: ledger.Addresses[0]}))
	routes.Handle("/irbudget.ledger.v1.MaintenanceService/", http.NotFoundHandler())
	older := httptest.NewServer(routes)
	defer older.Close()

	verb := w.withAdmin(older.URL)
	file := w.file("losses.csv", "receipt,loss\na,1\n")
	verb(1, "nothing was booked.*upgrade it", "settle", file)
	verb(1, "nothing was booked.*upgrade it", "settle", file, "--dry-run")
	verb(1, "upgrade it", "capabilities")
	verb(1, "upgrade it", "repair")
	testenv.AwaitSettled(w, ledger, "ns", "1000")
}
