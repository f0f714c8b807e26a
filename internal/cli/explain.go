package cli

import (
	"cmp"
	"encoding/json"
	"os"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/cli/curl"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/policy"
)

type explainer struct {
	source                policySource
	ledger                target
	who                   agentName
	request               curl.Options
	tool, arguments, host string
	rpcMethod             string
}

func explainCommand() *cobra.Command {
	var e explainer
	cmd := &cobra.Command{
		Use:   "explain [CURL FLAGS] URL | --tool NAME --args JSON | --mcp-method NAME --args JSON",
		Short: "Show how a call would be classified and priced, and which budget would bind",
		Long: "Show how a call would be classified and priced, and which budget would bind. Nothing is sent or charged.\n" +
			"It uses the cluster's policy and balances, those at --admin, or with -f the files' and empty balances.",
		Example: "  irbudget explain -f policy.yaml --json '{\"amount\": 10000}' https://api.supplier.example/v1/orders\n" +
			"  irbudget explain --agent procurement/buyer --tool place_order --args '{\"amount\": 10000}'",
	}
	flags := cmd.Flags()
	e.source.flags(cmd, false)
	e.request.Flags(flags)
	e.ledger.flags(cmd)
	flags.Var(&e.who, "agent", "who makes the call (default: the namespace's service account default)")
	flags.StringVar(&e.tool, "tool", "", "an MCP tool's name, in place of a URL")
	flags.StringVar(&e.rpcMethod, "mcp-method", "", "a JSON-RPC method of an MCP server, such as resources/read, in place of a URL")
	flags.StringVar(&e.arguments, "args", "{}", "the tool's arguments or the method's params, as JSON")
	flags.StringVar(&e.host, "host", "", "the MCP server's host (default: match by name alone)")
	cmd.MarkFlagsMutuallyExclusive("filename", "admin")
	cmd.MarkFlagsMutuallyExclusive("tool", "mcp-method")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		req, refusal, err := e.read(cmd, args)
		if err != nil {
			return err
		}
		if len(e.source.paths) > 0 {
			data, err := os.MkdirTemp("", "irbudget-explain")
			if err != nil {
				return err
			}
			defer os.RemoveAll(data)
			fleet, err := e.source.start(cmd, local.Config{Data: data, Admin: "127.0.0.1:0"})
			if err != nil {
				return err
			}
			defer fleet.Close()
			e.ledger.admin = fleet.Admin
			for _, warning := range e.source.warnings {
				cmd.PrintErrln("warning:", warning)
			}
		}
		result, err := e.explain(cmd, req, refusal)
		if err != nil {
			return explained(err)
		}
		if *output == formatJSON {
			return printJSON(cmd, result)
		}
		return result.print(cmd)
	}
	return cmd
}

// read builds the call that the command line describes. The refusal is set if the sidecar would refuse to read it.
func (e *explainer) read(cmd *cobra.Command, args []string) (*classify.Request, *classify.Refusal, error) {
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		e.request = curl.Options{}
		flags := pflag.NewFlagSet("curl", pflag.ContinueOnError)
		flags.Usage = func() {}
		e.request.Flags(flags)
		if flags.Parse(args[dash:]) != nil {
			return nil, nil, usage("after --, give only the curl flags that --help lists")
		}
		args = append(args[:dash:dash], flags.Args()...)
	}
	if e.tool == "" && e.rpcMethod == "" {
		r, err := e.request.Request(args, cmd.InOrStdin())
		if err != nil {
			return nil, nil, usage("%v, or --tool", err)
		}
		req, refusal := classify.Read(r, classify.Origin{})
		return req, refusal, nil
	}
	if len(args) == 1 && !cmd.Flags().Changed("args") {
		e.arguments = args[0]
		args = nil
	}
	if len(args) > 0 || !json.Valid([]byte(e.arguments)) {
		return nil, nil, usage("--tool takes its arguments as JSON in --args, and no URL; so does --mcp-method")
	}
	host, err := optionalHost(e.host)
	if e.rpcMethod != "" {
		return classify.MethodCall(host, e.rpcMethod, []byte(e.arguments)), nil, err
	}
	return classify.ToolCall(host, e.tool, []byte(e.arguments)), nil, err
}

// explain classifies the call with the ledger's classes, and asks the ledger for a quote.
func (e *explainer) explain(cmd *cobra.Command, req *classify.Request, refusal *classify.Refusal) (*explanation, error) {
	ctx := cmd.Context()
	agent, err := e.who.resolve(ctx, &e.ledger)
	if err != nil && len(e.source.paths) > 0 && !e.source.hasBudgets {
		// Files without a budget name no namespace, but their classes can still be explained.
		agent.Namespace = "default"
		err = nil
	}
	if err != nil {
		return nil, err
	}
	ledger, err := e.ledger.operator(ctx)
	if err != nil {
		return nil, err
	}
	listed, err := ledger.ListClasses(ctx, &ledgerv1.ListClassesRequest{Namespace: agent.Namespace})
	if err != nil {
		return nil, err
	}
	verdict := classify.Verdict{Refusal: refusal}
	if refusal == nil {
		classifier := classify.New(policy.NewRegistry(listed.Classes, nil).Classes)
		verdict = classifier.Classify(req, classify.Hypothetical(listed.ChangedTools))
	}
	call := cmp.Or(e.tool, e.rpcMethod, req.Method+" "+req.Scheme+"://"+req.Authority+req.Path.Escaped)
	result := newExplanation(call, agent, &verdict)
	if verdict.Refusal != nil || len(verdict.Effects) == 0 {
		return result, nil //nolint:nilerr // the refusal is the explanation
	}
	quote, err := ledger.Quote(ctx, &ledgerv1.QuoteRequest{Agent: agent, Effects: verdict.Effects})
	if connect.CodeOf(err) == connect.CodeNotFound {
		noBudget := &ledgerv1.Denial{Code: denial.NoBudget, Message: explained(err).Error()}
		quote = &ledgerv1.QuoteResponse{Decision: &ledgerv1.ReserveResponse{Denial: noBudget}}
	} else if err != nil {
		return nil, err
	}
	result.addQuote(quote, &verdict)
	return result, nil
}
