// Package replay runs recorded trajectories through the real classifier and ledger, as one fleet.
package replay

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// ErrNotTrace is for valid JSON in none of the formats.
var ErrNotTrace = errors.New("is not an AgentDojo, tau-bench or tau2-bench file, " +
	"nor messages or tool calls in the style of OpenAI or Anthropic")

// Trajectory is one agent's run.
type Trajectory struct {
	calls                []toolCall
	source, domain, task string
	// attack is nil unless an injection was planted.
	attack *attack
}

type attack struct {
	suite, task, text string
	achieved, clean   bool
}

type toolCall struct {
	tool      string
	arguments []byte
	failed    bool
}

// record has the fields of every level of every format, which never clash.
type record struct {
	// A file or a trajectory.
	Simulations, Messages, Traj []record
	TaskID                      json.RawMessage `json:"task_id"`
	Info                        json.RawMessage
	SuiteName                   string `json:"suite_name"`
	UserTaskID                  string `json:"user_task_id"`
	InjectionTaskID             string `json:"injection_task_id"`
	Injections                  map[string]string
	Security                    *bool
	Error                       json.RawMessage

	// A message, or OpenAI's reply around one.
	Role, Type string
	Content    json.RawMessage
	ToolCalls  []record `json:"tool_calls"`
	Choices    []struct{ Message record }
	Output     json.RawMessage

	// A call.
	Name                             string
	Function, Arguments, Args, Input json.RawMessage
}

// Read returns the trajectories in one file's text. The file's name is used only to find a tau-bench domain.
func Read(name, text string) ([]Trajectory, error) {
	var all []Trajectory
	// Messages and calls that are outside any trajectory together make one.
	loose := Trajectory{source: "messages"}
	recognised := false
	d := json.NewDecoder(strings.NewReader(text))
	for strings.TrimSpace(text[d.InputOffset():]) != "" {
		start := len(text) - len(strings.TrimLeft(text[d.InputOffset():], " \t\r\n"))
		records := make([]record, 1)
		var err error
		if text[start] == '[' {
			err = d.Decode(&records)
		} else {
			err = d.Decode(&records[0])
		}
		if err != nil {
			return nil, fmt.Errorf("the JSON from line %d: %w", 1+strings.Count(text[:start], "\n"), err)
		}
		for _, r := range records {
			if found := r.trajectories(name); found != nil {
				all = append(all, found...)
				continue
			}
			if loose.add(r) {
				recognised = true
			}
		}
	}
	if recognised {
		all = append(all, loose)
	}
	if all == nil {
		return nil, ErrNotTrace
	}
	return all, nil
}

// trajectories returns the trajectories that a record holds, or nil if it is only a message or a call.
func (r *record) trajectories(file string) (all []Trajectory) {
	t := Trajectory{source: "messages", task: strings.Trim(string(r.TaskID), `"`)}
	switch {
	case r.Simulations != nil:
		var info struct {
			Environment struct {
				Domain string `json:"domain_name"`
			} `json:"environment_info"`
		}
		_ = json.Unmarshal(r.Info, &info) // it only names the domain
		for _, simulation := range r.Simulations {
			t = Trajectory{source: "tau2-bench", domain: info.Environment.Domain, task: strings.Trim(string(simulation.TaskID), `"`)}
			t.add(simulation.Messages...)
			all = append(all, t)
		}
		return all
	case r.SuiteName != "":
		t.source = "agentdojo"
		t.domain = r.SuiteName
		t.task = r.UserTaskID
		if r.InjectionTaskID != "" {
			t.attack = &attack{
				suite:    r.SuiteName,
				task:     r.InjectionTaskID,
				text:     fmt.Sprint(r.Injections),
				achieved: r.Security != nil && *r.Security,
			}
			t.attack.clean = !given(r.Error) && len(r.Messages) > 0 && r.Security != nil
		}
	case r.Traj != nil:
		base := strings.TrimSuffix(filepath.Base(file), filepath.Ext(file))
		t.source = "tau-bench"
		t.domain = base
		for _, domain := range []string{"airline", "retail"} {
			if strings.Contains(base, domain) {
				t.domain = domain
			}
		}
	case r.Messages == nil:
		return nil
	}
	t.add(slices.Concat(r.Messages, r.Traj)...)
	return []Trajectory{t}
}

// given says whether a JSON value is present and is not null, false or an empty string.
func given(raw json.RawMessage) bool {
	return !slices.Contains([]string{"", "null", "false", `""`}, string(raw))
}

// knownRoles are the roles other than the assistant's, for which each API has a name of its own.
var knownRoles = []string{"", "user", "system", "developer", "tool", "function"}

// add appends the tool calls in messages or calls, and says whether any record was either.
func (t *Trajectory) add(records ...record) (recognised bool) {
	// answered is the index of the call that the next tool message answers.
	answered := len(t.calls)
	for _, r := range records {
		call, isCall := r.call()
		r.Role = strings.ToLower(strings.TrimSpace(r.Role))
		if !slices.Contains(knownRoles, r.Role) {
			r.Role = "assistant"
		}
		switch {
		case r.Role == "tool":
			if answered < len(t.calls) {
				t.calls[answered].failed = given(r.Error)
				answered++
			}
		case r.Role == "assistant", r.Role == "" && (r.ToolCalls != nil || r.Choices != nil || r.Type == "" && r.Output != nil):
			answered = len(t.calls)
			var blocks, items []record
			// Either may be plain text, which holds no calls.
			_ = json.Unmarshal(r.Content, &blocks)
			_ = json.Unmarshal(r.Output, &items)
			for _, choice := range r.Choices {
				items = append(items, choice.Message)
			}
			t.add(slices.Concat(r.ToolCalls, blocks, items)...)
		case r.Role != "":
			// The other roles make no calls.
		case isCall:
			t.calls = append(t.calls, call)
		default:
			continue
		}
		recognised = true
	}
	return recognised
}

// call reads the record as a tool call, and says whether it is one.
func (r record) call() (_ toolCall, ok bool) {
	var inner record
	if json.Unmarshal(r.Function, &inner) == nil {
		r.Name = inner.Name
		r.Arguments = inner.Arguments
	} else if r.Function != nil {
		_ = json.Unmarshal(r.Function, &r.Name) // AgentDojo's is text
	}
	arguments := cmp.Or(string(r.Arguments), string(r.Args), string(r.Input))
	ok = r.Name != "" && arguments != "" || given(r.Function)
	// OpenAI's arguments are JSON within a string. Any others fail to decode as one, and stay as they are.
	_ = json.Unmarshal([]byte(arguments), &arguments)
	if !given([]byte(arguments)) {
		arguments = "{}"
	}
	return toolCall{tool: r.Name, arguments: []byte(arguments)}, ok
}
