// Package backend chooses a ledger's store and retention from what a command was given.
package backend

import (
	"context"
	"errors"
	"flag"
	"io"
	"os"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/api/resource"

	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/store"
)

// DSNVariable is the environment variable that names PostgreSQL. It is not a flag, because it holds a password.
const DSNVariable = "IRBUDGET_POSTGRES_DSN"

// Open opens PostgreSQL if there is a DSN, and otherwise the folder.
// Given both, it first copies the folder into the database, unless that has a ledger already.
func Open(ctx context.Context, folder string, log logr.Logger) (store.Store, error) {
	dsn := os.Getenv(DSNVariable)
	if folder != "" {
		volume, err := store.OpenPebble(folder, log)
		if err != nil || dsn == "" {
			return volume, err
		}
		defer volume.Close()
		err = store.RestorePostgres(ctx, dsn, store.Export(ctx, volume), log)
		if err != nil && !errors.Is(err, store.ErrNotEmpty) {
			return nil, err
		}
	}
	return store.OpenPostgres(ctx, dsn, log)
}

// Restore makes a new ledger from a backup file, or from stdin if the file is "-".
// The ledger goes into the folder if there is one, and otherwise into PostgreSQL.
func Restore(ctx context.Context, file string, stdin io.Reader, folder string, log logr.Logger) error {
	backup := stdin
	if file != "-" {
		f, err := os.Open(file)
		if err != nil {
			return err
		}
		defer f.Close()
		backup = f
	}
	if folder != "" {
		return store.RestorePebble(folder, store.ReadBackup(backup), log)
	}
	return store.RestorePostgres(ctx, os.Getenv(DSNVariable), store.ReadBackup(backup), log)
}

// RetentionFlags sets r to the defaults, and lets flags change it.
func RetentionFlags(flags *flag.FlagSet, r *ledgerd.Retention) {
	*r = ledgerd.Retention{Age: 90 * 24 * time.Hour, Bytes: 5 << 30}
	flags.Func("retention", "how `long` the journal keeps a decision, or 0 for ever (default 90d)", func(text string) (err error) {
		r.Age = 0
		if text != "0" {
			r.Age, err = policy.ParseDuration(text)
		}
		return err
	})
	flags.Func("retention-size", "the most `bytes` that all journals may take, or 0 for no bound (default 5Gi)", func(text string) error {
		size, err := resource.ParseQuantity(text)
		r.Bytes = size.Value()
		if err != nil || r.Bytes != 0 && r.Bytes < 1<<20 {
			return errors.New("must be 0, or at least 1Mi, as in 5Gi")
		}
		return nil
	})
}
