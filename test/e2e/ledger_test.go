package e2e_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

func backupIsRestoredOnTheVolume(c *cluster) {
	c.budget("10")
	c.run("a", agentSpec(probeImage))
	c.expect("served by bank", "a", pay(1, "7")...)
	c.awaitCommitted("7")
	cli := testenv.Kubectl{T: c.T, Command: []string{c.cli}}
	file := filepath.Join(c.TempDir(), "backup")
	c.Do(c.in("create", "rolebinding", "keeper", "--clusterrole", "irbudget-backup", "--user", "keeper")...)
	cli.Refused("", []string{"backup", file, "--as", "keeper"}, "may not get riskbudgets/backup in all namespaces")
	c.Do("create", "clusterrolebinding", "e2e-keeper", "--clusterrole", "irbudget-backup", "--user", "keeper")
	cli.Await("chains verify", "backup", file, "--as", "keeper")
	c.expect("served by bank", "a", pay(1, "1")...)
	c.awaitCommitted("8")

	backup, err := os.ReadFile(file)
	testenv.Check(c, err)
	_, err = c.Try(string(backup), "exec", "-i", "-n", system, "deployment/irbudget-manager", "-c", "ledgerd", "--",
		"/ledgerd", "--restore=-", "--data=/data/restored")
	testenv.Check(c, err)
	c.install("ledger.volume.folder=restored")
	c.awaitPayment("HistoryLost", "a", "1")
	c.acceptGap()
	c.awaitPayment(`"BudgetExceeded".*"free":"3"`, "a", "4")
}

func (c *cluster) acceptGap() {
	annotation := c.Await(`irbudget.dev/accept-gap=gap-\w+`, c.in("describe", "riskbudget/top")...)[0]
	c.Do(c.in("annotate", "riskbudget/top", annotation)...)
}

func replicasOutliveEachOther(c *cluster) {
	host := os.Getenv("E2E_HOST")
	if host == "" {
		testenv.Missing(c, "E2E_HOST, an address of this machine at which pods can reach PostgreSQL")
	}
	database := testenv.StartPostgresAt(c, host+":5432")
	dsns := database.NewDatabase(c) + "\n" + database.NewDatabase(c)
	c.Apply(testenv.Secret(system, "ledger-db", map[string][]byte{"dsn": []byte(dsns)}))
	c.budget("1000")
	c.run("a", agentSpec(probeImage))
	c.expect("served by bank", "a", pay(1, "100")...)
	c.awaitCommitted("100")
	folder := c.Await(`--data=/data/([\w]+)`, "get", "deployment/irbudget-manager", "-n", system, "-o", "yaml")[1]
	onPostgres := []string{"ledger.volume.folder=" + folder, "ledger.postgres.secret=ledger-db"}
	c.install(append(onPostgres, "ledger.postgres.importVolume=true")...)
	c.install(append(onPostgres, "ledger.replicas=3")...)
	c.Await(`^(pod/\S+\n){3}$`, "get", "pods", "-n", system, "-l", "app.kubernetes.io/component=manager", "-o", "name")
	c.Await("^1$", "get", "pdb/irbudget-manager", "-n", system, "-o", "jsonpath={.status.disruptionsAllowed}")
	c.awaitPayment("served by bank", "a", "1")

	// No call is refused while each replica in turn is replaced, the leader too.
	const paidBefore = 101
	paid := paidBefore
	before := c.effects()
	c.Do("rollout", "restart", "deployment/irbudget-manager", "-n", system)
	rolling := true
	for rolling {
		rolling = !strings.Contains(c.Do("rollout", "status", "deployment/irbudget-manager", "-n", system, "--watch=false"), "successfully")
		c.exec("a", pay(2, "1")...)
		paid += 2
		if c.effects()-before != paid-paidBefore {
			c.Fatalf("a call was refused after %d", paid-2)
		}
	}
	c.awaitCommitted(strconv.Itoa(paid))

	c.Do(c.in("patch", "riskbudget/top", "--type=merge", "-p", `{"spec": {"advisory": {"perPod": [{"unit": "USD", "amount": 5}]}}}`)...)
	c.Await("no guarantee", c.in("describe", "riskbudget/top")...)
	c.run("advised", agentSpec(probeImage))
	database.Crash()
	c.expect("served by bank", "advised", pay(1, "5")...)
	c.expect("only 0 of this pod's 5 USD", "advised", pay(1, "1")...)
	database.Start()
	c.awaitCommitted(strconv.Itoa(paid + 5))
}
