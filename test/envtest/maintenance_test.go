package envtest_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"k8s.io/client-go/rest"

	"irbudget.dev/irbudget/internal/testenv"
)

func TestMaintenance(t *testing.T) {
	shared := startCluster(t)
	shared.switchToDamagedLedger()
	config := shared.kubeconfigWithLedgerProxy()
	for _, scenario := range []struct {
		name string
		run  func(people)
	}{
		{"a fault is a condition until it is repaired", faultIsAConditionUntilItIsRepaired},
		{"revoking needs a right in the namespace", revokingNeedsARightInTheNamespace},
	} {
		t.Run(scenario.name, func(t *testing.T) {
			c := *shared
			c.T = t
			scenario.run(people{&c, config})
		})
	}
}

// switchToDamagedLedger also leaves the reservation timeout at its default, so that holds outlast the test.
func (c *cluster) switchToDamagedLedger() {
	c.ledgerd.Kill()
	c.data = c.TempDir()
	testenv.CopyDamagedLedger(c, "total", c.data)
	c.ledgerd = testenv.Start(c, filepath.Join(c.bin, "ledgerd"),
		"--kubeconfig", c.managerConfig, "--data", c.data, "--listen", c.ledgerAddress, "--operator-listen", "127.0.0.1:0")
	c.ledgerd.Await(c, `"Serving"`)
}

// people run the irbudget command against a cluster, each under their own name.
type people struct {
	*cluster
	kubeconfig string
}

// kubeconfigWithLedgerProxy stands in for the API server's proxy to the ledger's Service, which cannot
// lead to loopback. All else goes to the real API server, which issues the tickets and decides the rights.
func (c *cluster) kubeconfigWithLedgerProxy() string {
	apiServer, err := url.Parse(c.env.Config.Host)
	testenv.Check(c, err)
	toAPIServer := httputil.NewSingleHostReverseProxy(apiServer)
	toAPIServer.Transport, err = rest.TransportFor(c.env.Config)
	testenv.Check(c, err)

	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(c.ca)
	toLedger := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "https", Host: c.ledgerAddress})
	toLedger.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}

	const service = "/api/v1/namespaces/" + system + "/services/https:irbudget-ledger:operators/proxy"
	routes := http.NewServeMux()
	routes.Handle("/", toAPIServer)
	routes.Handle(service+"/", http.StripPrefix(service, toLedger))
	front := httptest.NewServer(routes)
	c.Cleanup(front.Close)
	return writeFile(c.T, filepath.Join(c.TempDir(), "kubeconfig"), fmt.Sprintf(`{apiVersion: v1, kind: Config, current-context: c,
  clusters: [{name: c, cluster: {server: %q}}], contexts: [{name: c, context: {cluster: c}}]}`, front.URL))
}

func (p people) command(user string, args ...string) *exec.Cmd {
	return exec.Command(filepath.Join(p.bin, "irbudget"), append(args, "--kubeconfig", p.kubeconfig, "--as", user)...)
}

// expect returns the submatches of what the command printed.
func (p people) expect(user string, exit int, pattern string, args ...string) []string {
	p.Helper()
	cmd := p.command(user, args...)
	out, _ := cmd.CombinedOutput() // The exit code tells.
	match := regexp.MustCompile(pattern).FindStringSubmatch(string(out))
	if got := cmd.ProcessState.ExitCode(); got != exit || match == nil {
		p.Fatalf("as %s, %s: exit %d, want %d and %s:\n%s", user, strings.Join(args, " "), got, exit, pattern, out)
	}
	return match
}

// dashboard starts the user's dashboard, and returns a function that calls it as its page does.
func (p people) dashboard(user string) func(name, body string) testenv.Reply {
	link := testenv.StartCommand(p, p.command(user, "dashboard")).Await(p, `ready (\S+)/#secret=(\w+)\n`)
	return func(name, body string) testenv.Reply {
		return testenv.Agent{Client: http.DefaultClient}.Send(http.MethodPost, link[1]+"/api/"+name, body, "Authorization", "Bearer "+link[2])
	}
}

// grant gives each role in a namespace to the user NAMESPACE-ROLE.
func (p people) grant(namespace string, roles ...string) {
	for _, role := range roles {
		p.Do("create", "rolebinding", role, "-n", namespace, "--clusterrole=irbudget-"+role, "--user="+namespace+"-"+role)
	}
}

// setAside makes an agent of the namespace create three capabilities and three holds.
func (p people) setAside(namespace string) {
	_, sidecar := p.startSidecar(namespace, "a")
	api := "http://" + sidecar.Await(p, `"address":"([^"]+)"`)[1] + "/irbudget/v1/"
	for path, body := range map[string]string{
		"capabilities": `{"amounts": [{"unit": "USD", "amount": "1"}]}`,
		"holds":        `{"url": "http://127.0.0.1/pay", "body": {"amount": 1}, "ttl": "5m"}`,
	} {
		for range 3 {
			if reply := (testenv.Agent{Client: http.DefaultClient}).Send(http.MethodPost, api+path, body); reply.Status/100 != 2 {
				p.Fatalf("%s: %+v", path, reply)
			}
		}
	}
}

func faultIsAConditionUntilItIsRepaired(p people) {
	p.Apply(testenv.Namespace("ns", "irbudget.dev/govern: enabled"))
	p.Apply(testenv.Budget("ns", "top", "limits: [{unit: USD, amount: 100, lifetime: true}]"))
	p.Apply(testenv.Budget("ns", "child", "parent: {name: top}"))
	p.grant("ns", "viewer", "editor")

	const health = `{.status.conditions[?(@.type=="LedgerHealthy")]['status', 'reason']}`
	conditions := []string{
		"get", "riskbudgets", "-n", "ns", "-o",
		`jsonpath={range .items[*]}{.status.conditions[?(@.type=="Ready")].status} ` + health + `;{end}`,
	}
	p.Await(`^(True False TotalDamaged;){2}$`, conditions...)
	p.Await(`Warning +TotalDamaged +riskbudget/top .*irbudget repair --totals -n ns`, "get", "events", "-n", "ns")

	p.expect("ns-viewer", 0, `has a fault \(TotalDamaged\)`, "repair", "-n", "ns")
	p.expect("ns-editor", 0, "1 account changed", "repair", "-n", "ns", "--totals")
	p.Await(`^(True True NoFaults;){2}$`, conditions...)
	p.Await(`Normal +NoFaults +riskbudget/top`, "get", "events", "-n", "ns")
	p.expect("ns-editor", 0, "Repaired .*by ns-editor", "audit", "-n", "ns")
}

// The two namespaces are one tenant, so only the rights keep them apart.
func revokingNeedsARightInTheNamespace(p people) {
	const governed = "irbudget.dev/govern: enabled"
	p.Apply(testenv.Namespace("org", governed) + testenv.Namespace("team", governed))
	p.Apply(testenv.Budget("org", "top", "allowChildrenFrom: {}, "+usd("100")))
	p.Apply(testenv.Budget("team", "top", "parent: {namespace: org, name: top}"))
	for _, namespace := range []string{"org", "team"} {
		p.grant(namespace, "viewer", "editor", "approver")
		p.Await("Enforcing", "get", "riskbudgets", "-n", namespace)
		p.setAside(namespace)
	}
	if events := p.Do("get", "events", "-n", "org"); strings.Contains(events, "NoFaults") {
		p.Errorf("a sound ledger is news:\n%s", events)
	}
	viewerPage := p.dashboard("team-viewer")
	editorPage := p.dashboard("team-editor")
	neighbourPage := p.dashboard("org-editor")

	for singular, kind := range map[string]string{"capability": "capabilities", "hold": "holds"} {
		const row = `team +(\S+) +a .*\n`
		ids := p.expect("team-viewer", 0, `^NAMESPACE.*\n`+row+row+row+`$`, kind, "-A")[1:]
		p.expect("org-editor", 0, `^NAMESPACE.*\n(org .*\n){3}$`, kind, "-A")
		p.expect("stranger", 0, "There are no "+kind, kind, "-A")
		p.expect("org-editor", 4, "org-editor may not get riskbudgets", kind, "-n", "team")
		if reply := neighbourPage(kind, "{}"); reply.Status != http.StatusOK || strings.Contains(reply.Body, ids[0]) {
			p.Errorf("another namespace's dashboard lists: %+v", reply)
		}

		forbidden := "may not delete riskbudgets/" + kind
		p.expect("team-viewer", 4, forbidden, kind, "revoke", "-n", "team", ids[0])
		p.expect("org-editor", 4, forbidden, kind, "revoke", "-n", "team", ids[0])
		p.expect("org-editor", 1, singular, kind, "revoke", "-n", "org", ids[0])
		revoke := fmt.Sprintf(`{"namespace": "team", "id": %q, "user": "somebody-else"}`, ids[0])
		if reply := viewerPage("revoke-"+singular, revoke); !strings.Contains(reply.Body, forbidden) {
			p.Errorf("a viewer's dashboard revokes: %+v", reply)
		}
		p.expect("team-viewer", 0, `^NAMESPACE.*\n`+row+row+row+`$`, kind, "-n", "team")

		if reply := editorPage("revoke-"+singular, revoke); reply.Status != http.StatusOK {
			p.Errorf("an editor's dashboard does not revoke: %+v", reply)
		}
		p.expect("team-editor", 0, "revoked", kind, "revoke", "-n", "team", ids[1])
		p.expect("team-approver", 0, "revoked", kind, "revoke", "team/"+ids[2])
		p.expect("team-viewer", 0, "There are no "+kind, kind, "-n", "team")
		p.expect("org-viewer", 0, `^NAMESPACE.*\n(org .*\n){3}$`, kind, "-n", "org")
	}
	p.expect("team-viewer", 0, `(?s)(team-editor.*team-editor.*team-approver.*){2}`, "audit", "-n", "team", "-o", "json")

	// A repair changes the whole tenant, so it needs the right at its root.
	p.expect("team-viewer", 0, "The ledger of org reports no fault", "repair", "-n", "team")
	for _, user := range []string{"team-editor", "org-viewer", "org-approver"} {
		p.expect(user, 4, "may not create riskbudgets/repairs", "repair", "-n", "team", "--totals")
	}
	p.expect("org-editor", 0, "The totals agree with the journal", "repair", "-n", "org", "--totals")
}
