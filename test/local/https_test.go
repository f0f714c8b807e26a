package local_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

const javaAgent = `import java.net.*;
import java.net.http.*;

class Agent {
	public static void main(String[] args) throws Exception {
		var request = HttpRequest.newBuilder(URI.create(args[0])).header("Content-Type", "application/json")
			.POST(HttpRequest.BodyPublishers.ofString("{\"amount\": 3}")).build();
		System.out.println("status " + HttpClient.newHttpClient().send(request, HttpResponse.BodyHandlers.discarding()).statusCode());
	}
}
`

// withPrintedVariables runs a shell command, in which $URL is an HTTPS tool and
// $PROXY the sidecar, and checks what it prints and what it was charged.
func withPrintedVariables(program, command, want, charged string) func(*workspace) {
	return func(w *workspace) {
		testenv.Need(w, program, "install it")
		tool := testenv.NewTLSTool(w, nil)
		roots := filepath.Join(w.dir, "roots.pem")
		testenv.Check(w, os.WriteFile(roots, tool.CA, 0o600))
		testenv.Check(w, os.WriteFile(filepath.Join(w.dir, "Agent.java"), []byte(javaAgent), 0o600))
		p, _, ledger := w.start("--extra-roots", roots)
		printed := p.Await(w, `ns/buyer=(\S+)\n.*\n(export .*)\n`)
		cmd := exec.Command("sh", "-c", printed[2]+"\n"+command)
		cmd.Dir = w.dir
		cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "URL=" + tool.URL + "/pay", "PROXY=" + printed[1]}
		if out, err := cmd.CombinedOutput(); !strings.Contains(string(out), want) {
			w.Fatalf("%v\n%s", err, out)
		}
		testenv.AwaitSettled(w, ledger, "ns", charged)
	}
}
