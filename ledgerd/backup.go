package ledgerd

import (
	"bufio"
	"context"
	"slices"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/store"
)

const chunkBytes = 256 << 10

// Backup implements OperatorService. It locks no journal, so calls go on.
func (s *Server) Backup(ctx context.Context, _ *ledgerv1.BackupRequest, stream *connect.ServerStream[ledgerv1.BackupResponse]) error {
	if _, err := authorize(ctx, Right{Verb: "get", Subresource: "backup"}); err != nil {
		return err
	}
	out := bufio.NewWriterSize(chunker{stream}, chunkBytes)
	if err := store.WriteBackup(out, store.Export(ctx, s.store)); err != nil {
		return connect.NewError(connect.CodeUnavailable, err)
	}
	return out.Flush()
}

type chunker struct {
	stream *connect.ServerStream[ledgerv1.BackupResponse]
}

func (c chunker) Write(p []byte) (int, error) {
	for chunk := range slices.Chunk(p, chunkBytes) {
		if err := c.stream.Send(&ledgerv1.BackupResponse{Chunk: chunk}); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}
