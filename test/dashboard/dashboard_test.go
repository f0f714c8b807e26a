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

	"irbudget.dev/irbudget/internal/rig"
)

var screenshots = flag.String("screenshots", "", "a folder for the light, dark and narrow views")

func TestInChromium(t *testing.T) {
	node, browser := rig.Need(t, "node", "install Node.js"), rig.Need(t, cmp.Or(os.Getenv("CHROMIUM"), "chromium"), "install the package chromium, or name it in CHROMIUM")
	if _, err := os.Stat("node_modules/playwright-core"); err != nil {
		rig.Missing(t, "`npm ci --prefix test/dashboard`")
	}
	dir, binary := t.TempDir(), filepath.Join(rig.Build(t, "irbudget"), "irbudget")
	policy := rig.Payments + rig.Budget("ns", "top", rig.USD("100")) + rig.Budget("ns", "team", "parent: {name: top}, "+rig.USD("40")) +
		rig.Exception("ns", "extra", "team", "50", `reason: "<img src=x onerror=alert(1)>"`)
	rig.Check(t, os.WriteFile(filepath.Join(dir, "policy.yaml"), []byte(policy), 0o600))
	ready := rig.Start(t, binary, "local", "-f", filepath.Join(dir, "policy.yaml"), "--data", filepath.Join(dir, "data"), "--admin", "127.0.0.1:0", "--agent", "ns/buyer=:0").
		Await(t, `ready admin=(\S+) ns/buyer=(\S+)\n`)
	link := rig.Start(t, binary, "dashboard", "--admin", ready[1]).Await(t, `ready (\S+)\n`)[1]
	stranger := rig.NewTool(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html><body>another page") })
	if out, err := exec.Command(node, "browser.js", browser, link, stranger.URL, ready[2], rig.NewTool(t, nil).URL, *screenshots).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	if out, err := exec.Command(binary, "dashboard", "--admin", ready[1], "--listen", ":0").CombinedOutput(); err == nil {
		t.Errorf("it served beyond loopback: %s", out)
	}
}
