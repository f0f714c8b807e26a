package cli

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/spf13/cobra"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/cli/suggest"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/policy"
)

type suggester struct {
	from               target
	since              timeFlag
	mcp, openAPI, host string
	headers            []string
	// taken has the names of the classes that exist.
	taken []string
}

func suggestCommand() *cobra.Command {
	var s suggester
	cmd := &cobra.Command{
		Use:   "suggest [--openapi FILE | --mcp URL | --mcp FILE | -- COMMAND]",
		Short: "Draft classes from unclassified calls, an MCP server's tools or an OpenAPI file",
		Long: "Draft classes, and print them for review. By default they are for the calls that sidecars could not classify.\n" +
			"Only a GET that looks harmless is drafted as free. No tool is called.",
		Example: "  irbudget suggest -n procurement > classes.yaml\n  irbudget suggest --openapi supplier.yaml\n" +
			"  irbudget suggest --mcp https://tools.example/mcp -H \"Authorization: Bearer $TOKEN\"\n" +
			"  irbudget suggest --host tools.example -- node server.js",
	}
	s.from.flags(cmd)
	s.from.allFlag(cmd)
	flags := cmd.Flags()
	cobra.CheckErr(s.since.Set("7d"))
	flags.Var(&s.since, "since", "use the calls from this time on (default 7d)")
	flags.StringVar(&s.openAPI, "openapi", "", "an OpenAPI 2 or 3 file, in JSON or YAML")
	flags.StringVar(&s.mcp, "mcp", "", "an MCP server's URL, or a file with its tools/list reply, whose tools are then pinned")
	flags.StringVar(&s.host, "host", "", "the host that agents call, if the source does not say, or says another")
	flags.StringArrayVarP(&s.headers, "header", "H", nil, "a header for the MCP server, as NAME: VALUE")
	cmd.MarkFlagsMutuallyExclusive("openapi", "mcp")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && (cmd.ArgsLenAtDash() != 0 || s.mcp+s.openAPI != "") {
			return usage("give a file to --openapi or --mcp, or a server's command after --")
		}
		if _, err := optionalHost(s.host); err != nil {
			return err
		}
		drafts, err := s.draft(cmd, args)
		if err != nil {
			return explained(err)
		}
		return s.print(cmd, drafts, *output)
	}
	return cmd
}

func (s *suggester) draft(cmd *cobra.Command, command []string) ([]suggest.Draft, error) {
	if s.mcp != "" || len(command) > 0 {
		return s.fromTools(cmd, command)
	}
	if s.openAPI == "" {
		return s.fromCalls(cmd)
	}
	text, err := readText(s.openAPI, cmd.InOrStdin())
	if err != nil {
		return nil, err
	}
	drafts, err := suggest.OfOpenAPI(text, s.host)
	if err != nil {
		return nil, fmt.Errorf("%s %w", s.openAPI, err)
	}
	return drafts, nil
}

// print writes the drafts. It leaves out any that would not pass check, such as one for a name that no class can hold.
func (s *suggester) print(cmd *cobra.Command, drafts []suggest.Draft, output format) error {
	parse := func(drafts ...suggest.Draft) *manifest.Policy {
		return manifest.Parse([]manifest.File{{Content: suggest.YAML(drafts, s.taken)}}, nil)
	}
	var valid []suggest.Draft
	for _, d := range drafts {
		if errs := parse(d).Errors; len(errs) > 0 {
			cmd.PrintErrf("left out %s: %s\n", errs[0].Object, audit.Printable(errs[0].Message))
		} else {
			valid = append(valid, d)
		}
	}
	switch {
	case output == formatJSON:
		return printJSON(cmd, struct {
			APIVersion string                  `json:"apiVersion"`
			Kind       string                  `json:"kind"`
			Items      []*v1alpha1.EffectClass `json:"items"`
		}{"v1", "List", append([]*v1alpha1.EffectClass{}, parse(valid...).Classes...)})
	case valid == nil:
		cmd.PrintErrln("There is nothing left to classify.")
	default:
		cmd.Print(suggest.YAML(valid, s.taken))
	}
	return nil
}

// fromCalls drafts classes for the unclassified calls in the journal.
func (s *suggester) fromCalls(cmd *cobra.Command) ([]suggest.Draft, error) {
	ctx := cmd.Context()
	namespace, err := s.from.scope(ctx)
	if err != nil {
		return nil, err
	}
	ledger, err := s.from.operator(ctx)
	if err != nil {
		return nil, err
	}
	filter := &ledgerv1.EventFilter{Kinds: []string{audit.Refused}, Code: denial.Unclassified}
	cursors, err := journalsOf(ctx, ledger, &ledgerv1.ListEventsRequest{Namespace: namespace, Since: s.since.at, Filter: filter})
	if err != nil {
		return nil, err
	}
	observed := suggest.Observed{}
	dropped := 0
	err = readEvents(ctx, ledger, cursors, func(e *ledgerv1.Event) error {
		namespace = e.Namespace
		if !observed.Add(e.Refusal) {
			dropped++
		}
		return nil
	})
	if err != nil || len(observed) == 0 {
		return nil, err
	}
	if dropped > 0 {
		cmd.PrintErrf("There are too many kinds of call, so %d reports are left out. Apply these drafts, and shorten --since.\n", dropped)
	}
	listed, err := ledger.ListClasses(ctx, &ledgerv1.ListClassesRequest{Namespace: namespace})
	for _, class := range listed.GetClasses() {
		s.taken = append(s.taken, class.Name)
	}
	return observed.Drafts(classify.New(policy.NewRegistry(listed.GetClasses(), nil).Classes)), err
}

// fromTools drafts classes for the tools of an MCP server, which is given as a URL, a command or a saved reply.
func (s *suggester) fromTools(cmd *cobra.Command, command []string) ([]suggest.Draft, error) {
	ctx, cancel := context.WithTimeout(cmd.Context(), time.Minute)
	defer cancel()
	u, err := url.Parse(s.mcp)
	if err == nil && (u.Scheme == "http" || u.Scheme == "https") {
		header := headerTransport{}
		for _, line := range s.headers {
			name, value, ok := strings.Cut(line, ":")
			if !ok {
				return nil, usage("-H must be NAME: VALUE")
			}
			http.Header(header).Add(name, strings.TrimSpace(value))
		}
		// A redirect would take the headers to another host.
		client := &http.Client{Transport: header, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
		tools, err := suggest.ListTools(ctx, &mcp.StreamableClientTransport{Endpoint: s.mcp, HTTPClient: client})
		return suggest.OfTools(cmp.Or(s.host, u.Host), cmp.Or(u.Path, "/"), tools), err
	}
	if s.host == "" {
		return nil, usage("give --host, the host at which agents call these tools")
	}
	if len(command) > 0 {
		server := exec.CommandContext(ctx, command[0], command[1:]...)
		server.Stderr = cmd.ErrOrStderr()
		tools, err := suggest.ListTools(ctx, &mcp.CommandTransport{Command: server})
		return suggest.OfTools(s.host, "/mcp", tools), err
	}
	definitions, err := readToolList(cmd, s.mcp)
	if err != nil {
		return nil, err
	}
	tools, err := suggest.ParseTools(definitions)
	return suggest.OfTools(s.host, "/mcp", tools), err
}

// headerTransport sets its headers on every request.
type headerTransport http.Header

func (h headerTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	for name, values := range h {
		req.Header[name] = values
	}
	return http.DefaultTransport.RoundTrip(req)
}
