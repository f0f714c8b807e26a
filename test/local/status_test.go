package local_test

import "irbudget.dev/irbudget/internal/testenv"

func testStatusWarnsOfAnUnchargedUnit(w *workspace) {
	limits := "limits: [{unit: USD, amount: 10, window: 24h}, {unit: mails, amount: 5, window: 24h}]"
	w.writePolicy(testenv.Payments + testenv.Budget("ns", "top", limits))
	_, _, ledger := w.start()
	const onlyMails = `\nWarnings\n  ns/top +it has a limit in mails, but no class charges in a unit spelled that way; see irbudget doctor\n$`
	w.withAdmin(ledger.Addresses[0])(0, onlyMails, "status")
}
