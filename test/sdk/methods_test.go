package sdk_test

import (
	"context"
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"irbudget.dev/irbudget/internal/testenv"
)

const libraryHosts = "hosts: [127.0.0.1], paths: [/mcp, /sse, /messages]"

// libraryPolicy charges for one custom method and one resource, and has no class for acme/deleteEverything.
var libraryPolicy = testenv.Budget("ns", "top", testenv.USD("100")) +
	testenv.Class("print", `reversibility: Irreversible, charges: [{unit: USD, value: args.pages}],
  match: [{mcp: {`+libraryHosts+`, methods: [acme/print]}}]`) +
	testenv.Class("report", `reversibility: Irreversible, charges: [{unit: USD, value: 2}],
  match: [{mcp: {`+libraryHosts+`, methods: [resources/read]}, when: 'args.uri.startsWith("report:")'}]`)

// libraryStory is what every agent sees, after its free work. The connection outlives both denials.
var libraryStory = regexp.MustCompile(`^ok\n` +
	`.*Denied by irbudget \(Unclassified\): .*methods: \["acme/deleteEverything"\].*\n` +
	`.*Denied by irbudget \(BudgetExceeded\): .* has 40 free of 100.*\n` +
	`ok\n$`)

type printParams struct {
	mcp.ParamsBase
	Pages int `json:"pages"`
}

type printResult struct{ mcp.ResultBase }

var customMethods = []string{"acme/print", "acme/deleteEverything"}

// library offers everything that a server can, other than tools.
func library() *mcp.Server {
	server := mcp.NewServer(&mcp.Implementation{Name: "library", Version: "1"}, &mcp.ServerOptions{
		SubscribeHandler:   func(context.Context, *mcp.SubscribeRequest) error { return nil },
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
		CompletionHandler: func(context.Context, *mcp.CompleteRequest) (*mcp.CompleteResult, error) {
			return &mcp.CompleteResult{Completion: mcp.CompletionResultDetails{Values: []string{"tides"}}}, nil
		},
	})
	read := func(_ context.Context, req *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{URI: req.Params.URI, Text: "text"}}}, nil
	}
	server.AddResource(&mcp.Resource{Name: "notes", URI: "file:///notes"}, read)
	server.AddResourceTemplate(&mcp.ResourceTemplate{Name: "reports", URITemplate: "report://{name}"}, read)
	server.AddPrompt(&mcp.Prompt{Name: "essay"}, func(context.Context, *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
		return &mcp.GetPromptResult{Messages: []*mcp.PromptMessage{}}, nil
	})
	for _, method := range customMethods {
		err := mcp.AddReceivingCustomMethod(server, method, func(context.Context, *mcp.ServerSession, *printParams) (*printResult, error) {
			return &printResult{}, nil
		})
		if err != nil {
			panic(err) // only the names of MCP's own methods are refused
		}
	}
	return server
}

func errorOf[Result any](_ Result, err error) error { return err }

// browse does all that the Go client can do for free.
func browse(ctx context.Context, session *mcp.ClientSession, version string) error {
	const notes = "file:///notes"
	topic := &mcp.CompleteParams{
		Ref:      &mcp.CompleteReference{Type: "ref/prompt", Name: "essay"},
		Argument: mcp.CompleteParamsArgument{Name: "topic", Value: "t"},
	}
	err := errors.Join(
		errorOf(session.ListTools(ctx, nil)),
		errorOf(session.ListPrompts(ctx, nil)),
		errorOf(session.GetPrompt(ctx, &mcp.GetPromptParams{Name: "essay"})),
		errorOf(session.Complete(ctx, topic)),
		errorOf(session.ListResources(ctx, nil)),
		errorOf(session.ListResourceTemplates(ctx, nil)),
		errorOf(session.ReadResource(ctx, &mcp.ReadResourceParams{URI: notes})),
		session.Subscribe(ctx, &mcp.SubscribeParams{URI: notes}),
		session.Unsubscribe(ctx, &mcp.UnsubscribeParams{URI: notes}),
	)
	if version >= "2026-07-28" {
		return err
	}
	// Only the earlier revisions have these.
	return errors.Join(err,
		session.Ping(ctx, nil),
		session.SetLoggingLevel(ctx, &mcp.SetLoggingLevelParams{Level: "debug"}), //nolint:staticcheck // clients still send it
		session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: "p", Progress: 1}),
	)
}

func useLibrary(t *testing.T, transport mcp.Transport, version string) {
	ctx, client := t.Context(), mcp.NewClient(&mcp.Implementation{Name: "agent", Version: "1"}, nil)
	for _, method := range customMethods {
		testenv.Check(t, mcp.AddSendingCustomMethod[*printParams, *printResult](client, method))
	}
	session, err := client.Connect(ctx, transport, &mcp.ClientSessionOptions{ProtocolVersion: version})
	testenv.Check(t, err)
	defer session.Close()
	if got := session.InitializeResult().ProtocolVersion; got != version {
		t.Fatalf("the revision is %s", got)
	}
	testenv.Check(t, browse(ctx, session, version))

	call := func(method string, pages int) error {
		return errorOf(mcp.CallCustomMethod[*printParams, *printResult](ctx, session, method, &printParams{Pages: pages}))
	}
	seen := ""
	for _, err := range []error{
		call("acme/print", 60),
		call("acme/deleteEverything", 0),
		call("acme/print", 50),
		errorOf(session.ReadResource(ctx, &mcp.ReadResourceParams{URI: "report://q3"})),
	} {
		if err != nil {
			seen += err.Error() + "\n"
		} else {
			seen += "ok\n"
		}
	}
	if !libraryStory.MatchString(seen) {
		t.Errorf("the agent saw:\n%s", seen)
	}
}

func TestMethodsOfTheGoSDK(t *testing.T) {
	for _, version := range revisions {
		t.Run(version, func(t *testing.T) {
			fleet := start(t, libraryPolicy, nil)
			// The Go SDK's server for the stream of 2024-11-05 takes no custom methods, so only the TypeScript test uses that.
			useLibrary(t, overHTTP(t, fleet, library(), version, "JSON"), version)
			testenv.AwaitSettled(t, fleet.Client, "ns", "62")
		})
	}
	t.Run("stdio", func(t *testing.T) {
		fleet, binary := start(t, libraryPolicy, nil), filepath.Join(testenv.Build(t, "irbudget"), "irbudget")
		command := exec.Command(binary, "mcp", "--admin", fleet.Admin, "--", os.Args[0], "serve-library")
		useLibrary(t, &mcp.CommandTransport{Command: command}, "2026-07-28")
		testenv.AwaitSettled(t, fleet.Client, "ns", "62")
	})
}

func TestMethodsOfTheTypeScriptSDK(t *testing.T) {
	runTypeScript(t, "library", libraryPolicy, libraryStory, "62")
}

// This fails when a newer SDK has a method that the sidecar does not know.
func TestEveryMethodInTheTypeScriptSchemaIsFree(t *testing.T) {
	out, err := exec.Command(needTypeScript(t), "typescript/methods.js").Output()
	testenv.Check(t, err)
	methods := strings.Fields(string(out))
	if len(methods) < 30 {
		t.Fatalf("the SDK lists only %q", methods)
	}
	fleet, tool := start(t, shopPolicy, nil), testenv.NewTool(t, nil)
	agent := testenv.NewAgent(t, fleet.Agents[0].Address)
	for _, method := range methods {
		if method == "tools/call" {
			continue
		}
		// Without an id, a denial is an HTTP error.
		if reply := agent.Send("POST", tool.URL+"/mcp", `{"jsonrpc": "2.0", "method": "`+method+`"}`); reply.Status != http.StatusOK {
			t.Errorf("%s got %d %s", method, reply.Status, reply.Body)
		}
	}
	testenv.AwaitSettled(t, fleet.Client, "ns", "0")
}
