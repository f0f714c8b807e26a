package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/backend"
	"irbudget.dev/irbudget/ledgerd/store"
)

func backupCommand() *cobra.Command {
	var from target
	cmd := &cobra.Command{Use: "backup FILE", Short: "Copy the running ledger to a file, and verify it", Args: cobra.ExactArgs(1)}
	from.flags(cmd)
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ledger, err := from.operator(cmd.Context())
		if err != nil {
			return err
		}
		// An older backup of this name stays until the new one is whole.
		partial, err := os.CreateTemp(filepath.Dir(args[0]), filepath.Base(args[0])+".partial-")
		if err != nil {
			return err
		}
		defer os.Remove(partial.Name())
		defer partial.Close()
		stream, err := ledger.Backup(cmd.Context(), &ledgerv1.BackupRequest{})
		if err != nil {
			return explained(err)
		}
		defer stream.Close()
		journals, err := store.ReadBackup(io.TeeReader(&backupReader{stream: stream}, partial)).Verify()
		if stream.Err() != nil {
			return explained(stream.Err())
		}
		if err := errors.Join(err, partial.Sync()); err != nil {
			return err
		}
		if err := os.Rename(partial.Name(), args[0]); err != nil {
			return err
		}
		positions := map[string]uint64{}
		for _, j := range journals {
			positions[j.Name] = j.Position
		}
		if *output == formatJSON {
			return printJSON(cmd, struct {
				File      string            `json:"file"`
				Positions map[string]uint64 `json:"positions"`
			}{args[0], positions})
		}
		cmd.Printf("%s has %s, and their chains verify\n", args[0], count(len(journals), "journal", "journals"))
		return nil
	}
	return cmd
}

// backupReader turns the stream of a backup's chunks into an io.Reader.
type backupReader struct {
	stream *connect.ServerStreamForClient[ledgerv1.BackupResponse]
	unread []byte
}

func (c *backupReader) Read(p []byte) (int, error) {
	for len(c.unread) == 0 {
		if !c.stream.Receive() {
			return 0, io.EOF
		}
		c.unread = c.stream.Msg().Chunk
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func restoreCommand() *cobra.Command {
	var data string
	cmd := &cobra.Command{
		Use:   "restore FILE [--data DIR]",
		Short: "Make a new ledger from a backup",
		Args:  cobra.ExactArgs(1),
		Long: "Make a new ledger from a backup: in the folder --data, or else in the empty PostgreSQL database of $" +
			backend.DSNVariable + ".\nFILE may be - for standard input.",
	}
	cmd.Flags().StringVar(&data, "data", "", "a new folder")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if data == "" && os.Getenv(backend.DSNVariable) == "" {
			return usage("give --data, or set $%s", backend.DSNVariable)
		}
		if err := backend.Restore(cmd.Context(), args[0], cmd.InOrStdin(), data, logger(cmd)); err != nil {
			return fmt.Errorf("restoring %s: %w", args[0], err)
		}
		cmd.Println("restored")
		return nil
	}
	return cmd
}
