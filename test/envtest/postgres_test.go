package envtest_test

import "irbudget.dev/irbudget/internal/testenv"

func ledgerMovesToPostgres(c *cluster, namespace string) {
	server := testenv.StartPostgres(c)
	agent, _ := c.enforce(namespace, "10")
	tool := testenv.NewTool(c, nil)
	volume := c.data
	restart := func(data, dsn string) {
		c.ledgerd.Kill()
		c.data = data
		c.dsn = dsn
		c.startLedger()
	}
	c.awaitReply(agent, tool.URL+"/pay", "4", "")
	restart(volume, server.NewDatabase(c))
	c.awaitReply(agent, tool.URL+"/pay", "3", "")
	restart("", c.dsn)
	c.awaitReply(agent, tool.URL+"/pay", "4", "BudgetExceeded")

	server.Crash()
	c.awaitReply(agent, tool.URL+"/pay", "0", "LedgerUnavailable")
	server.Start()
	c.awaitReply(agent, tool.URL+"/pay", "3", "")
	c.Await(`top +Enforce +10 +0 .* Enforcing`, "get", "riskbudgets", "-n", namespace)

	// The volume is now out of date, and going back to it must not forgive anything.
	restart(volume, "")
	c.awaitReply(agent, tool.URL+"/pay", "1", "HistoryLost")
	if tool.Arrived() != 3 {
		c.Errorf("%d calls arrived", tool.Arrived())
	}
}
