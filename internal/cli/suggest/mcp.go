package suggest

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/version"
)

const maxTools = 2000

// Tool is what a draft uses of an MCP tool's definition.
type Tool struct {
	Name        string
	InputSchema struct{ Properties map[string]json.RawMessage }
	Annotations struct{ ReadOnlyHint bool }
	pin         string
}

// ParseTools reads tools' definitions, and computes the pin of each.
func ParseTools(definitions []json.RawMessage) ([]Tool, error) {
	tools := make([]Tool, len(definitions))
	for i, definition := range definitions {
		err := json.Unmarshal(definition, &tools[i])
		if err == nil {
			tools[i].pin, err = policy.ToolDigest(definition)
		}
		if err != nil || tools[i].Name == "" {
			return nil, fmt.Errorf("tool %d must be an object with a name", i+1)
		}
	}
	return tools, nil
}

// ListTools asks a server for its tools. It pins none, because the SDK does not keep a definition as it was sent.
func ListTools(ctx context.Context, transport mcp.Transport) (tools []Tool, _ error) {
	client := mcp.NewClient(&mcp.Implementation{Name: "irbudget", Version: version.String()}, nil)
	session, err := client.Connect(ctx, transport, nil)
	if err != nil {
		return nil, err
	}
	defer session.Close()
	for listed, err := range session.Tools(ctx, nil) {
		if err != nil {
			return nil, err
		}
		if len(tools) == maxTools {
			return nil, fmt.Errorf("the server has more than %d tools", maxTools)
		}
		var tool Tool
		definition, _ := json.Marshal(listed) // it has just been decoded
		if err := json.Unmarshal(definition, &tool); err != nil {
			return nil, fmt.Errorf("the tool %.100q: %w", listed.Name, err)
		}
		tools = append(tools, tool)
	}
	return tools, nil
}

// OfTools drafts a charged class for every tool, since what a server says of its own tools is only a hint.
func OfTools(host, path string, tools []Tool) (drafts []Draft) {
	for _, tool := range tools {
		note := ""
		if tool.Annotations.ReadOnlyHint {
			note = "The server says that this tool only reads. If you believe it, make it ReadOnly and remove its charges."
		}
		drafts = append(drafts, ofTool(host, path, tool, note))
	}
	return drafts
}

func ofTool(host, path string, tool Tool, note string) Draft {
	pins := ""
	if tool.pin != "" {
		pins = fmt.Sprintf(", pins: {%s: %s}", quote(tool.Name), quote(tool.pin))
	}
	return Draft{
		name:    slug(label(host), tool.Name),
		notes:   append([]string{note}, valueNotes(slices.Collect(maps.Keys(tool.InputSchema.Properties)))...),
		matches: []string{fmt.Sprintf("{mcp: {hosts: [%s], paths: [%s], tools: [%s]%s}}", quote(host), quote(path), quote(tool.Name), pins)},
	}
}

func ofMethod(host, path, method, note string) Draft {
	return Draft{
		name:    slug(label(host), method),
		notes:   []string{note, "This JSON-RPC method is not one of MCP's own. If it changes nothing, make it ReadOnly and remove its charges."},
		matches: []string{fmt.Sprintf("{mcp: {hosts: [%s], paths: [%s], methods: [%s]}}", quote(host), quote(path), quote(method))},
	}
}
