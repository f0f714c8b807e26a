package mcp

import (
	"net/http"
	"slices"
	"strings"

	"irbudget.dev/irbudget/internal/classify"
)

const (
	methodToolsList   = "tools/list"
	tasksMethodPrefix = "tasks/"
	// maxRounds bounds how often a call may be continued with input under one reservation.
	maxRounds = 16
)

// stream is a source of responses: an HTTP reply, or a stdio server's output.
type stream struct {
	session session
	header  http.Header
	// own are the requests that this stream is the reply to.
	own []*pending
	// private says that only this sidecar can put requests into the session.
	private bool
}

// needsResult says whether the response matters even if the request is free.
func (p *pending) needsResult() bool {
	return p.message.Method == methodToolsList || strings.HasPrefix(p.message.Method, tasksMethodPrefix)
}

// deliver acts on the responses in a JSON-RPC message or batch, before the agent sees them.
func (t *tracker) deliver(from *stream, data []byte) {
	for _, resp := range parseResponses(data) {
		request, ok := t.takeRequestOf(from, resp)
		if ok {
			t.handleResponse(from, request, resp)
		}
	}
}

// takeRequestOf takes the request that a response answers, preferring the stream's own.
func (t *tracker) takeRequestOf(from *stream, resp response) (pending, bool) {
	key := responseKey(from.session, resp.ID)
	request, ok := t.take(key, func(p *pending) bool { return slices.Contains(from.own, p) })
	if ok {
		return request, true
	}
	request, ok = t.takeFirst(key)
	if !from.private {
		// Another client of the session may have used the same id.
		request.ambiguous = true
	}
	return request, ok
}

// handleResponse ends the request's reservation, unless the call goes on. A class may charge for any method, so that holds for
// tools/list and tasks/ too.
func (t *tracker) handleResponse(from *stream, request pending, resp response) {
	switch method := request.message.Method; {
	case method == methodToolsList:
		if !request.ambiguous {
			t.classifier.CheckPins(from.session.host, resp.Result)
		}
	case strings.HasPrefix(method, tasksMethodPrefix):
		t.finishTaskIfOver(from, request, resp)
	default:
		key, goesOn := nextWait(from, request, resp)
		if goesOn {
			t.park(key, request)
			return
		}
	}
	t.finish(from, request, resp)
}

// nextWait says what a charged call waits for next, if its response starts a task or asks for input.
func nextWait(from *stream, call pending, resp response) (key pendingKey, goesOn bool) {
	if call.reservation == nil || call.batch != nil {
		return pendingKey{}, false
	}
	parsed, _ := resp.parseResult() // An error has no result.
	if taskID := parsed.newTaskID(); taskID != "" {
		return taskKey(from.session.host, taskID), true
	}
	if parsed.ResultType == resultInputRequired && !call.ambiguous && call.reservation.Rounds() < maxRounds {
		return inputKey(from.session.host, &call.message, parsed.RequestState), true
	}
	return pendingKey{}, false
}

// finishTaskIfOver finishes the call that started a task, if the response to a query about the task says that it is over.
func (t *tracker) finishTaskIfOver(from *stream, query pending, resp response) {
	final, over := resp.endOfTask(query.message.Method)
	if !over {
		return
	}
	call, ok := t.takeFirst(taskKey(from.session.host, query.message.TaskID))
	if !ok {
		return
	}
	call.ambiguous = call.ambiguous || query.ambiguous
	t.finish(from, call, final)
}

// finish judges a request's final response, and ends its reservation if it has one.
func (t *tracker) finish(from *stream, request pending, resp response) {
	if request.reservation == nil {
		return
	}
	var reply classify.Reply
	if request.message.Tool != "" {
		reply = resp.toolReply(from.header)
	} else {
		reply = resp.methodReply(from.header)
	}
	if request.batch != nil {
		t.finishInBatch(request, reply.Failed)
		return
	}

	outcome := request.reservation.Verdict().Judge(reply)
	if request.ambiguous {
		// The response may be another request's, so it must not free any budget.
		outcome.Refunds = nil
		if outcome.Result == classify.NoEffect {
			outcome = classify.Outcome{Result: classify.Unknown}
		}
	}
	request.reservation.End(outcome)
}

// finishInBatch counts one call of a batch as answered. The last one ends the reservation, as a success only if none has failed.
func (t *tracker) finishInBatch(call pending, failed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	b := call.batch
	b.unanswered--
	b.failed = b.failed || failed
	switch {
	case b.unanswered > 0:
	case b.failed:
		call.reservation.EndAs(classify.Unknown)
	default:
		call.reservation.EndAs(classify.Succeeded)
	}
}
