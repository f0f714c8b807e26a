package sidecar

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

// outcome is what became of a charged call. Only noEffect releases the charge.
type outcome int

const (
	unknown outcome = iota
	succeeded
	noEffect
)

const (
	// maxReplyBytes bounds how much of a reply is read to learn the outcome.
	maxReplyBytes  = 1 << 20
	methodNotFound = -32601
)

// judge leaves the reply intact for the agent.
func judge(verdict *classify.Verdict, resp *http.Response) outcome {
	batch := verdict.RPC != nil && verdict.RPC.Batch
	switch {
	case resp.StatusCode/100 == 2 && verdict.RPC.CallsTool():
		return judgeRPC(verdict.RPC, resp)
	case resp.StatusCode/100 == 2:
		return succeeded
	// Part of a batch may have run, and every class that matched must agree.
	case batch, slices.ContainsFunc(verdict.Classes, func(c *policy.Class) bool {
		return !slices.Contains(c.NoEffectStatuses, int32(resp.StatusCode))
	}):
		return unknown
	}
	return noEffect
}

func judgeRPC(rpc *classify.RPC, resp *http.Response) outcome {
	if rpc.Batch || !strings.HasPrefix(resp.Header.Get("Content-Type"), "application/json") {
		return unknown
	}
	// After a failed read the body fails again, for the agent.
	start, _ := io.ReadAll(io.LimitReader(resp.Body, maxReplyBytes))
	resp.Body = readCloser{io.MultiReader(bytes.NewReader(start), resp.Body), resp.Body}
	var reply rpcReply
	switch {
	case json.Unmarshal(start, &reply) != nil || !bytes.Equal(reply.ID, rpc.Messages[0].ID):
	case reply.Result == nil && reply.Error != nil && reply.Error.Code == methodNotFound:
		return noEffect
	case reply.Result != nil && !reply.Result.IsError:
		return succeeded
	}
	return unknown
}

type readCloser struct {
	io.Reader
	io.Closer
}
