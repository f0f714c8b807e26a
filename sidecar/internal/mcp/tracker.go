package mcp

import (
	"encoding/json"
	"slices"
	"strconv"
	"sync"
	"time"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/catalog"
)

const (
	// resultTimeout is how long a result may take to come on another stream, from a task, or after input. It is within the
	// ledger's default timeout for a reservation.
	resultTimeout = 4 * time.Minute
	// maxPending bounds the keys under which requests wait. Beyond it, a request is not followed and its charge stands.
	maxPending = 8192
)

// session is the scope in which JSON-RPC ids must be unique.
type session struct {
	host policy.Host
	id   string
}

// waitKind says what a pending request waits for.
type waitKind int

const (
	forResponse waitKind = iota
	forTask
	forInput
)

// pendingKey finds the requests that wait for one thing. Tasks and input belong to a host, so their session has no id.
type pendingKey struct {
	kind    waitKind
	session session
	id      string
}

// responseKey is the same for the ids that a server could take for one another, such as 1, 1.0 and "1".
func responseKey(s session, id json.RawMessage) pendingKey {
	var text string
	if err := json.Unmarshal(id, &text); err != nil {
		text = string(id)
	}
	if number, err := strconv.ParseFloat(text, 64); err == nil {
		// Adding zero turns -0 into 0.
		text = strconv.FormatFloat(number+0, 'g', -1, 64)
	}
	return pendingKey{kind: forResponse, session: s, id: text}
}

func taskKey(host policy.Host, taskID string) pendingKey {
	return pendingKey{kind: forTask, session: session{host: host}, id: taskID}
}

func inputKey(host policy.Host, call *classify.Message, state string) pendingKey {
	return pendingKey{kind: forInput, session: session{host: host}, id: call.CallDigest() + state}
}

// pending is a JSON-RPC request that has no response yet, or a call that waits for its task to end or its input to come.
type pending struct {
	key     pendingKey
	message classify.Message
	// reservation is nil for a free request, and once it has been taken.
	reservation *admit.Reservation
	// batch is set for the calls of a charged batch.
	batch *batch
	// ambiguous says that the response could be another request's. Such a response releases no charge, or an agent could reuse
	// an id to have a harmless error cancel a real call.
	ambiguous bool
	timer     *time.Timer
}

// batch is the progress of calls that share one reservation. The tracker's lock guards it.
type batch struct {
	unanswered int
	// failed says that a call has failed, or is a notification and so will never be known to have succeeded.
	failed bool
}

// tracker pairs responses with their requests, on whichever stream they come.
type tracker struct {
	classifier *catalog.Classifier

	mu      sync.Mutex
	pending map[pendingKey][]*pending
	// lastOverflow is when a request last went unrecorded for lack of room.
	lastOverflow time.Time
}

func newTracker(classifier *catalog.Classifier) *tracker {
	return &tracker{classifier: classifier, pending: map[pendingKey][]*pending{}}
}

// expect records the requests in rpc that will get a response. If a call is among them, the tracker takes over the reservation,
// which may be nil, and says so.
func (t *tracker) expect(s session, rpc *classify.RPC, reservation *admit.Reservation) (requests []*pending, tookOver bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.pending) >= maxPending {
		t.lastOverflow = time.Now()
		return nil, false
	}
	// A request that went unrecorded may still be answered, under any id.
	afterOverflow := time.Since(t.lastOverflow) < resultTimeout
	var progress *batch
	if rpc.Batch && reservation != nil {
		progress = newBatch(rpc)
	}

	for _, message := range rpc.Messages {
		if message.ID == nil {
			continue
		}
		request := &pending{key: responseKey(s, message.ID), message: message, ambiguous: afterOverflow}
		if message.IsCall && reservation != nil {
			request.reservation = reservation
			request.batch = progress
			tookOver = true
		}
		for _, sameID := range t.pending[request.key] {
			sameID.ambiguous = true
			request.ambiguous = true
		}
		t.pending[request.key] = append(t.pending[request.key], request)
		requests = append(requests, request)
	}
	return requests, tookOver
}

func newBatch(rpc *classify.RPC) *batch {
	b := &batch{}
	for _, message := range rpc.Messages {
		switch {
		case !message.IsCall:
		case message.ID == nil:
			b.failed = true
		default:
			b.unanswered++
		}
	}
	return b
}

// take removes the first request under key that matches. It returns a copy, which alone has the reservation from then on.
func (t *tracker) take(key pendingKey, matches func(*pending) bool) (taken pending, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	requests := t.pending[key]
	i := slices.IndexFunc(requests, matches)
	if i < 0 {
		return pending{}, false
	}
	request := requests[i]
	if len(requests) == 1 {
		delete(t.pending, key)
	} else {
		t.pending[key] = slices.Delete(requests, i, i+1)
	}
	if request.timer != nil {
		request.timer.Stop()
	}
	taken = *request
	request.reservation = nil
	return taken, true
}

// takeFirst is take for whichever request is first under key.
func (t *tracker) takeFirst(key pendingKey) (taken pending, ok bool) {
	return t.take(key, func(*pending) bool { return true })
}

// takeEarlierRound returns the reservation of the call that this one repeats with its input, or nil. The verdict must have a call.
func (t *tracker) takeEarlierRound(host policy.Host, verdict *classify.Verdict) *admit.Reservation {
	call := &verdict.RPC.Messages[0]
	if verdict.Refusal != nil || verdict.RPC.Batch || !call.Resumes {
		return nil
	}
	earlier, _ := t.take(inputKey(host, call, call.State), func(p *pending) bool { return p.reservation.Covers(verdict) })
	return earlier.reservation
}

// giveUp ends, with this result, those of the requests that are still pending.
func (t *tracker) giveUp(requests []*pending, result classify.Result) {
	for _, request := range requests {
		taken, ok := t.take(request.key, func(p *pending) bool { return p == request })
		if ok {
			taken.reservation.EndAs(result)
		}
	}
}

// keepWaiting gives those of the requests that are still pending resultTimeout more. If their responses cannot reach the agent,
// their charges stand now, and they stay only so that a late response is not taken for another request's.
func (t *tracker) keepWaiting(requests []*pending, canReachAgent bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, request := range requests {
		if !slices.Contains(t.pending[request.key], request) {
			continue
		}
		request.timer = time.AfterFunc(resultTimeout, func() { t.giveUp([]*pending{request}, classify.Unknown) })
		if !canReachAgent {
			request.reservation.EndAs(classify.Unknown)
			request.reservation = nil
		}
	}
}

// park has a call that was answered with a task or a question wait again, under key.
func (t *tracker) park(key pendingKey, call pending) {
	parked := &pending{key: key, message: call.message, reservation: call.reservation, ambiguous: call.ambiguous}
	t.mu.Lock()
	t.pending[key] = append(t.pending[key], parked)
	t.mu.Unlock()
	t.keepWaiting([]*pending{parked}, true)
}

// endSession gives up on the requests of a session. Their charges stand.
func (t *tracker) endSession(s session) {
	t.giveUp(t.list(func(key pendingKey) bool { return key.kind == forResponse && key.session == s }), classify.Unknown)
}

// endAll gives up on every request. Their charges stand.
func (t *tracker) endAll() {
	t.giveUp(t.list(func(pendingKey) bool { return true }), classify.Unknown)
}

func (t *tracker) list(matches func(pendingKey) bool) []*pending {
	t.mu.Lock()
	defer t.mu.Unlock()
	var found []*pending
	for key, requests := range t.pending {
		if matches(key) {
			found = append(found, requests...)
		}
	}
	return found
}
