package sdk_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/testenv"
)

type order struct {
	Amount float64 `json:"amount"`
}

type receipt struct {
	ID string `json:"id"`
}

// shop is a server that takes and cancels orders. If asks is set, it asks for confirmation before each order.
func shop(asks bool) *mcp.Server {
	server := mcp.NewServer(&mcp.Implementation{Name: "shop", Version: "1"}, nil)
	var orders atomic.Int64
	placeOrder := func(_ context.Context, req *mcp.CallToolRequest, _ order) (*mcp.CallToolResult, receipt, error) {
		if asks && req.Params.InputResponses == nil {
			question := mcp.InputRequestMap{"sure": &mcp.ElicitParams{Message: "Sure?"}}
			return &mcp.CallToolResult{InputRequests: question, RequestState: "asked"}, receipt{}, nil
		}
		return nil, receipt{fmt.Sprint("order-", orders.Add(1))}, nil
	}
	cancelOrder := func(context.Context, *mcp.CallToolRequest, receipt) (*mcp.CallToolResult, struct{}, error) {
		return nil, struct{}{}, nil
	}
	mcp.AddTool(server, &mcp.Tool{Name: "order"}, placeOrder)
	mcp.AddTool(server, &mcp.Tool{Name: "cancel"}, cancelOrder)
	return server
}

// The test binary is also the stdio server.
func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == "serve-stdio" {
		_ = shop(true).Run(context.Background(), &mcp.StdioTransport{}) // it ends with its input
		return
	}
	if len(os.Args) == 2 && os.Args[1] == "serve-library" {
		_ = library().Run(context.Background(), &mcp.StdioTransport{}) // it ends with its input
		return
	}
	os.Exit(m.Run())
}

func act(t *testing.T, transport mcp.Transport, version string) {
	client := mcp.NewClient(&mcp.Implementation{Name: "agent", Version: "1"}, &mcp.ClientOptions{
		ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: "accept"}, nil
		},
	})
	session, err := client.Connect(t.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: version})
	testenv.Check(t, err)
	defer session.Close()
	if got := session.InitializeResult().ProtocolVersion; got != version {
		t.Fatalf("the revision is %s", got)
	}
	_, err = session.ListTools(t.Context(), nil)
	testenv.Check(t, err)
	seen := ""
	for _, call := range []mcp.CallToolParams{
		{Name: "order", Arguments: order{60}},
		{Name: "order", Arguments: order{50}},
		{Name: "cancel", Arguments: receipt{"order-1"}},
		{Name: "order", Arguments: order{50}},
	} {
		result, err := session.CallTool(t.Context(), &call)
		testenv.Check(t, err)
		if result.IsError {
			seen += result.Content[0].(*mcp.TextContent).Text + "\n"
		} else {
			seen += "ok\n"
		}
	}
	if !regexp.MustCompile(story).MatchString(seen) {
		t.Errorf("the agent saw:\n%s", seen)
	}
}

var revisions = []string{"2024-11-05", "2025-03-26", "2025-06-18", "2025-11-25", "2026-07-28"}

// overHTTP serves a server as the revision does, and returns a transport that reaches it through the sidecar.
func overHTTP(t *testing.T, fleet *local.Fleet, server *mcp.Server, version, replies string) mcp.Transport {
	client := testenv.NewAgent(t, fleet.Agents[0].Address).Client
	pick := func(*http.Request) *mcp.Server { return server }
	if version == "2024-11-05" && replies == "SSE" {
		return &mcp.SSEClientTransport{Endpoint: testenv.NewTool(t, mcp.NewSSEHandler(pick, nil).ServeHTTP).URL + "/sse", HTTPClient: client}
	}
	options := &mcp.StreamableHTTPOptions{Stateless: version == "2026-07-28", JSONResponse: replies == "JSON"}
	handler := mcp.NewStreamableHTTPHandler(pick, options)
	return &mcp.StreamableClientTransport{Endpoint: testenv.NewTool(t, handler.ServeHTTP).URL + "/mcp", HTTPClient: client}
}

func TestGoSDK(t *testing.T) {
	for _, version := range revisions {
		for _, replies := range []string{"SSE", "JSON"} {
			t.Run(version+"/"+replies, func(t *testing.T) {
				fleet := start(t, shopPolicy, nil)
				server := shop(version == "2026-07-28" || version >= "2025-06-18" && replies == "SSE")
				act(t, overHTTP(t, fleet, server, version, replies), version)
				testenv.AwaitSettled(t, fleet.Client, "ns", "50")
			})
		}
	}
}

func TestGoSDKOverStdio(t *testing.T) {
	binary := filepath.Join(testenv.Build(t, "irbudget"), "irbudget")
	policy := filepath.Join(t.TempDir(), "policy.yaml")
	testenv.Check(t, os.WriteFile(policy, []byte(shopPolicy), 0o600))
	standalone := exec.Command(binary, "mcp", "-f", policy, "--data", t.TempDir(), "--", os.Args[0], "serve-stdio")
	act(t, &mcp.CommandTransport{Command: standalone}, "2025-11-25")

	fleet := start(t, shopPolicy, nil)
	inFleet := exec.Command(binary, "mcp", "--admin", fleet.Admin, "--agent", "ns/a", "--host", "127.0.0.1", "--", os.Args[0], "serve-stdio")
	act(t, &mcp.CommandTransport{Command: inFleet}, "2026-07-28")
	testenv.AwaitSettled(t, fleet.Client, "ns", "50")
}

func TestTypeScriptSDK(t *testing.T) {
	runTypeScript(t, "shop", shopPolicy, regexp.MustCompile(story), "50")
}

// needTypeScript returns the path of node.
func needTypeScript(t *testing.T) string {
	node := testenv.Need(t, "node", "install Node.js")
	if _, err := os.Stat("typescript/node_modules"); err != nil {
		testenv.Missing(t, "the TypeScript SDK; run `npm ci --prefix test/sdk/typescript`")
	}
	return node
}

// runTypeScript runs a script's agent against its server over each transport.
func runTypeScript(t *testing.T, name, policy string, want *regexp.Regexp, committed string) {
	node := needTypeScript(t)
	script := "typescript/" + name + ".js"
	server := "http://127.0.0.1:" + testenv.Start(t, node, script, "serve").Await(t, `listening on (\d+)\n`)[1]
	binary := filepath.Join(testenv.Build(t, "irbudget"), "irbudget")
	for _, args := range [][]string{{"streamable", server + "/mcp"}, {"sse", server + "/sse"}, {"stdio", binary, "mcp"}} {
		t.Run(args[0], func(t *testing.T) {
			fleet := start(t, policy, nil)
			if args[0] == "stdio" {
				args = append(args, "--admin", fleet.Admin, "--", node, script, "serve-stdio")
			}
			ctx, cancel := context.WithTimeout(t.Context(), testenv.Timeout)
			defer cancel()
			cmd := exec.CommandContext(ctx, node, append([]string{script}, args...)...)
			cmd.Env = append(os.Environ(), "HTTP_PROXY=http://"+fleet.Agents[0].Address)
			if out, err := cmd.Output(); !want.Match(out) {
				t.Fatalf("the agent saw:\n%s\n%#v", out, err)
			}
			testenv.AwaitSettled(t, fleet.Client, "ns", committed)
		})
	}
}
