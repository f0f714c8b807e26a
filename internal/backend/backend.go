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

// DSNVariable is not a flag, because it holds a password.
const DSNVariable = "IRBUDGET_POSTGRES_DSN"

// Open prefers PostgreSQL. Given a folder too, it first copies that into a database that has no ledger yet.
func Open(ctx context.Context, folder string, log logr.Logger) (store.Store, error) {
	dsn := os.Getenv(DSNVariable)
	if folder != "" {
		volume, err := store.OpenPebble(folder, log)
		if err != nil || dsn == "" {
			return volume, err
		}
		defer volume.Close()
		if err := store.RestorePostgres(ctx, dsn, store.Export(ctx, volume), log); err != nil && !errors.Is(err, store.ErrNotEmpty) {
			return nil, err
		}
	}
	return store.OpenPostgres(ctx, dsn, log)
}

// Restore prefers the folder. The file - is stdin.
func Restore(ctx context.Context, file string, stdin io.Reader, folder string, log logr.Logger) error {
	if file != "-" {
		f, err := os.Open(file)
		if err != nil {
			return err
		}
		defer f.Close()
		stdin = f
	}
	if folder != "" {
		return store.RestorePebble(folder, store.ReadBackup(stdin), log)
	}
	return store.RestorePostgres(ctx, os.Getenv(DSNVariable), store.ReadBackup(stdin), log)
}

// RetentionFlags sets r to the defaults, and lets flags change it.
func RetentionFlags(flags *flag.FlagSet, r *ledgerd.Retention) {
	*r = ledgerd.Retention{Age: 90 * 24 * time.Hour, Bytes: 5 << 30}
	flags.Func("retention", "how `long` the journal keeps a decision, or 0 for ever (default 90d)", func(text string) (err error) {
		if r.Age = 0; text != "0" {
			r.Age, err = policy.ParseDuration(text)
		}
		return err
	})
	flags.Func("retention-size", "the most `bytes` that all journals may take, or 0 for no bound (default 5Gi)", func(text string) error {
		size, err := resource.ParseQuantity(text)
		if r.Bytes = size.Value(); err != nil || r.Bytes != 0 && r.Bytes < 1<<20 {
			return errors.New("must be 0, or at least 1Mi, as in 5Gi")
		}
		return nil
	})
}
