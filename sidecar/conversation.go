package sidecar

import (
	"bytes"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	// resultPatience is how long a result may take to come on another stream, from
	// a task, or after input. It is within the ledger's default timeout.
	resultPatience = 4 * time.Minute
	maxAwaited     = 8192
	maxRounds      = 16
)

// session is where JSON-RPC ids must be unique.
type session struct {
	host policy.Host
	id   string
}

// awaited is a JSON-RPC request without its response yet, or a call that is
// parked until its task ends or its input comes.
type awaited struct {
	key     awaitKey
	message classify.Message
	// held is nil for a free request, and once it has been taken.
	held *reservation
	// doubtful says that the response could be another request's. An agent that
	// reuses an id could otherwise have a harmless error cancel a real call.
	doubtful bool
	timer    *time.Timer
}

type awaitKey struct {
	session
	id string
}

// conversations pairs MCP responses with their requests, on whichever stream they come.
type conversations struct {
	knowledge *knowledge

	mu      sync.Mutex
	waiting map[awaitKey][]*awaited
	// lostTrack is when a request last went unrecorded for lack of room.
	lostTrack time.Time
}

// idKey is the same for ids that a server could take for one another.
func idKey(id json.RawMessage) string {
	var text string
	if json.Unmarshal(id, &text) != nil {
		text = string(id)
	}
	if f, err := strconv.ParseFloat(text, 64); err == nil {
		return strconv.FormatFloat(f+0, 'g', -1, 64)
	}
	return text
}

func taskKey(host policy.Host, id string) awaitKey { return awaitKey{session{host, "\x00task"}, id} }

func inputKey(host policy.Host, call *classify.Message, state string) awaitKey {
	return awaitKey{session{host, "\x00input"}, call.CallDigest() + state}
}

// expect takes charge of held if any call expects a response.
func (c *conversations) expect(s session, rpc *classify.RPC, held *reservation) (all []*awaited, took bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.waiting) >= maxAwaited {
		c.lostTrack = time.Now()
		return nil, false
	}
	if held != nil {
		held.unanswered = 0
	}
	for _, m := range rpc.Messages {
		if m.ID == nil {
			if held != nil && m.IsCall {
				held.failed = true
			}
			continue
		}
		a := &awaited{key: awaitKey{s, idKey(m.ID)}, message: m, doubtful: time.Since(c.lostTrack) < resultPatience}
		if m.IsCall && held != nil {
			a.held, took = held, true
			held.unanswered++
		}
		for _, other := range c.waiting[a.key] {
			a.doubtful, other.doubtful = true, true
		}
		c.waiting[a.key], all = append(c.waiting[a.key], a), append(all, a)
	}
	return all, took
}

// take removes the first entry under key that fits, and returns a copy with its reservation.
func (c *conversations) take(key awaitKey, fits func(*awaited) bool) (taken awaited, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.IndexFunc(c.waiting[key], fits)
	if i < 0 {
		return taken, false
	}
	a := c.waiting[key][i]
	if c.waiting[key] = slices.Delete(c.waiting[key], i, i+1); len(c.waiting[key]) == 0 {
		delete(c.waiting, key)
	}
	if taken, a.held = *a, nil; a.timer != nil {
		a.timer.Stop()
	}
	return taken, true
}

func anyEntry(*awaited) bool { return true }

// giveUp settles the requests that are still waiting.
func (c *conversations) giveUp(all []*awaited, o classify.Outcome) {
	for _, a := range all {
		if taken, ok := c.take(a.key, func(other *awaited) bool { return other == a }); ok {
			taken.held.settle(o)
		}
	}
}

// linger keeps requests whose responses may yet come. If they cannot reach the
// agent, only their ids are kept, and their charges stand now.
func (c *conversations) linger(all []*awaited, reachable bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, a := range all {
		if !slices.Contains(c.waiting[a.key], a) {
			continue
		}
		if a.timer = time.AfterFunc(resultPatience, func() { c.giveUp([]*awaited{a}, unknown) }); !reachable {
			a.held.settle(unknown)
			a.held = nil
		}
	}
}

// end gives up on a session, or with nil on everything.
func (c *conversations) end(s *session) {
	var all []*awaited
	c.mu.Lock()
	for key, entries := range c.waiting {
		if s == nil || key.session == *s {
			all = append(all, entries...)
		}
	}
	c.mu.Unlock()
	c.giveUp(all, unknown)
}

func (c *conversations) park(key awaitKey, call awaited) {
	a := &awaited{key: key, message: call.message, held: call.held, doubtful: call.doubtful}
	c.mu.Lock()
	c.waiting[key] = append(c.waiting[key], a)
	c.mu.Unlock()
	c.linger([]*awaited{a}, true)
}

// resume returns the reservation of the call that this one repeats with its input, or nil.
func (c *conversations) resume(host policy.Host, verdict *classify.Verdict) *reservation {
	if !verdict.RPC.HasCall() || verdict.RPC.Batch || !verdict.RPC.Messages[0].Resumes || verdict.Refusal != nil {
		return nil
	}
	call := &verdict.RPC.Messages[0]
	parked, ok := c.take(inputKey(host, call, call.State), func(a *awaited) bool {
		return slices.EqualFunc(a.held.verdict.Effects, verdict.Effects, func(x, y *ledgerv1.Effect) bool { return proto.Equal(x, y) })
	})
	if ok {
		parked.held.verdict = verdict
		parked.held.rounds++
	}
	return parked.held
}

// stream says where responses came from.
type stream struct {
	session
	header http.Header
	// own are the requests that this stream answers.
	own []*awaited
	// private says that only this sidecar can put requests into the session.
	private bool
}

// deliver takes a JSON-RPC message or batch, before the agent sees it.
func (c *conversations) deliver(from *stream, data []byte) {
	if data = bytes.TrimSpace(data); !bytes.HasPrefix(data, []byte("[")) {
		data = slices.Concat([]byte("["), data, []byte("]"))
	}
	var responses []rpcResponse
	if json.Unmarshal(data, &responses) != nil {
		return
	}
	for _, r := range responses {
		if r.ID == nil || r.Result == nil && r.Error == nil {
			continue
		}
		key := awaitKey{from.session, idKey(r.ID)}
		a, isOwn := c.take(key, func(a *awaited) bool { return slices.Contains(from.own, a) })
		if !isOwn {
			a, _ = c.take(key, anyEntry)
		}
		a.doubtful = a.doubtful || !isOwn && !from.private
		c.answer(from, a, r)
	}
}

func (c *conversations) answer(from *stream, a awaited, r rpcResponse) {
	if a.held == nil && !a.needsResult() {
		return
	}
	var result mcpResult
	_ = json.Unmarshal(r.Result, &result) // an error has none
	if method := a.message.Method; method == "tools/list" {
		if !a.doubtful {
			c.knowledge.list(from.host, r.Result)
		}
		c.finish(from, a, r) // a class may charge for the method itself
	} else if strings.HasPrefix(method, "tasks/") {
		if final, over := result.ofTask(method, r); over {
			task, _ := c.take(taskKey(from.host, a.message.TaskID), anyEntry)
			task.doubtful = task.doubtful || a.doubtful
			c.finish(from, task, final)
		}
		c.finish(from, a, r)
	} else if batch := a.held.verdict.RPC.Batch; result.taskID() != "" && !batch {
		c.park(taskKey(from.host, result.taskID()), a)
	} else if result.ResultType == "input_required" && !batch && !a.doubtful && a.held.rounds < maxRounds {
		c.park(inputKey(from.host, &a.message, result.RequestState), a)
	} else {
		c.finish(from, a, r)
	}
}

func (a *awaited) needsResult() bool {
	return a.message.Method == "tools/list" || strings.HasPrefix(a.message.Method, "tasks/")
}

func (c *conversations) finish(from *stream, a awaited, r rpcResponse) {
	if a.held == nil {
		return
	}
	reply := r.methodReply(from.header)
	if a.message.Tool != "" {
		reply = r.toolReply(from.header)
	}
	if !a.held.verdict.RPC.Batch {
		o := a.held.verdict.Judge(reply)
		if o.Refunds = slices.DeleteFunc(o.Refunds, func(*ledgerv1.RefundRequest) bool { return a.doubtful }); a.doubtful && o.Result == classify.NoEffect {
			o = unknown
		}
		a.held.settle(o)
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	a.held.unanswered--
	if a.held.failed = a.held.failed || reply.Failed; a.held.unanswered == 0 {
		a.held.settle(map[bool]classify.Outcome{true: unknown, false: succeeded}[a.held.failed])
	}
}
