// Package dashboard_test opens the dashboard of a real irbudget local in Chromium.
package dashboard_test

import (
	"cmp"
	"flag"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

var screenshots = flag.String("screenshots", "", "a folder for the light, dark and narrow views")

// fixture is a running irbudget local and its dashboard.
type fixture struct {
	node, browser, binary string
	admin, proxy, link    string
}

func start(t *testing.T, policy, data string) fixture {
	f := fixture{
		node:    testenv.Need(t, "node", "install Node.js"),
		browser: testenv.Need(t, cmp.Or(os.Getenv("CHROMIUM"), "chromium"), "install the package chromium, or name it in CHROMIUM"),
	}
	if _, err := os.Stat("node_modules/playwright-core"); err != nil {
		testenv.Missing(t, "`npm ci --prefix test/dashboard`")
	}
	f.binary = filepath.Join(testenv.Build(t, "irbudget"), "irbudget")
	file := filepath.Join(t.TempDir(), "policy.yaml")
	testenv.Check(t, os.WriteFile(file, []byte(policy), 0o600))
	local := testenv.Start(t, f.binary, "local", "-f", file, "--data", data, "--admin", "127.0.0.1:0", "--agent", "ns/buyer=:0")
	ready := local.Await(t, `ready admin=(\S+) ns/buyer=(\S+)\n`)
	f.admin = ready[1]
	f.proxy = ready[2]
	dashboard := testenv.Start(t, f.binary, "dashboard", "--admin", f.admin)
	f.link = dashboard.Await(t, `ready (\S+)\n`)[1]
	return f
}

// drive runs a script that uses the page. Its own arguments come between the link and the folder for screenshots.
func (f fixture) drive(t *testing.T, script string, args ...string) {
	args = append([]string{script, f.browser, f.link}, args...)
	if out, err := exec.Command(f.node, append(args, *screenshots)...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestInChromium(t *testing.T) {
	policy := testenv.Payments +
		testenv.Budget("ns", "top", testenv.USD("100")) +
		testenv.Budget("ns", "team", "parent: {name: top}, "+testenv.USD("40")) +
		testenv.Exception("ns", "extra", "team", "50", `reason: "<img src=x onerror=alert(1)>"`)
	f := start(t, policy, t.TempDir())
	stranger := testenv.NewTool(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html><body>another page") })
	f.drive(t, "browser.js", stranger.URL, f.proxy, testenv.NewTool(t, nil).URL)
	if out, err := exec.Command(f.binary, "dashboard", "--admin", f.admin, "--listen", ":0").CombinedOutput(); err == nil {
		t.Errorf("it served beyond loopback: %s", out)
	}
}

func TestAFaultHasABannerUntilItIsRepaired(t *testing.T) {
	data := t.TempDir()
	testenv.CopyDamagedLedger(t, "total", data)
	f := start(t, testenv.Payments+testenv.Budget("ns", "top", "limits: [{unit: USD, amount: 100, lifetime: true}]"), data)
	f.drive(t, "faults.js", f.binary, f.admin)
}
