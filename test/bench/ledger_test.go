package bench_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/go-logr/logr"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/rig"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/store"
)

var errDenied = errors.New("a reserve was denied")

type ledger struct {
	*testing.B
	*ledgerclient.Client
}

// startLedger takes an empty DSN for Pebble.
func startLedger(b *testing.B, dsn string) ledger {
	var st store.Store
	var err error
	if dsn == "" {
		st, err = store.OpenPebble(b.TempDir(), logr.Discard())
	} else {
		st, err = store.OpenPostgres(b.Context(), dsn, nil, logr.Discard())
	}
	rig.Check(b, err)
	server, err := ledgerd.Open(b.Context(), st, ledgerd.Options{})
	rig.Check(b, err)
	listener := httptest.NewServer(server.Handler())
	b.Cleanup(func() {
		listener.Close()
		server.Close()
		rig.Check(b, st.Close())
	})
	tenants, classes, errEncode := rig.Policy(b, threeLevels).Encode()
	_, errClasses := server.SyncClasses(b.Context(), &ledgerv1.SyncClassesRequest{Classes: classes})
	_, errTenant := server.SyncTenant(b.Context(), tenants["ns"])
	client, err := ledgerclient.New(ledgerclient.Config{URL: listener.URL})
	rig.Check(b, errors.Join(errEncode, errClasses, errTenant, err))
	return ledger{b, client}
}

func (l ledger) reserve(client int) error {
	resp, err := l.Reserve(l.Context(), &ledgerv1.ReserveRequest{
		Id: rand.Text(), Agent: &ledgerv1.Agent{Namespace: "ns", ServiceAccount: fmt.Sprint("agent-", client)},
		Effects: []*ledgerv1.Effect{{Valuations: []*ledgerv1.Valuation{{Class: "pay", Values: []*ledgerv1.Quantity{{Unit: "USD", Amount: "1"}}}}}},
	})
	if err == nil && !resp.Admitted {
		return errDenied
	}
	return err
}

func compare(b *testing.B, name string, ours ledger, baseline func(int) error) {
	perSecond := rates(b, ours.reserve, baseline)
	b.ReportMetric(perSecond[0], "reserves/s")
	b.ReportMetric(perSecond[1], "baseline/s")
	b.ReportMetric(perSecond[0]/perSecond[1], name)
}

// The keys are the reservation and three counters.
var reserveScript = redis.NewScript(`
if redis.call('EXISTS', KEYS[1]) == 1 then return 1 end
for i = 2, 4 do
  if tonumber(redis.call('GET', KEYS[i]) or 0) + ARGV[1] > tonumber(ARGV[2]) then return 0 end
end
for i = 2, 4 do redis.call('INCRBY', KEYS[i], ARGV[1]) end
redis.call('SET', KEYS[1], ARGV[1])
return 1`)

func BenchmarkRedis(b *testing.B) {
	address := rig.FreeAddress(b)
	host, port, _ := net.SplitHostPort(address)
	rig.Start(b, rig.Need(b, "redis-server", "install the package redis-server"),
		"--bind", host, "--port", port, "--dir", b.TempDir(), "--save", "", "--appendonly", "yes", "--appendfsync", "always").Await(b, "Ready to accept")
	db := redis.NewClient(&redis.Options{Addr: address, PoolSize: clients})
	defer db.Close()
	compare(b, "durable-vs-redis", startLedger(b, ""), func(client int) error {
		admitted, err := reserveScript.Run(b.Context(), db, []string{rand.Text(), "tenant", "workflow", fmt.Sprint("agent-", client)}, 1, 1_000_000_000).Bool()
		if err == nil && !admitted {
			return errDenied
		}
		return err
	})
}

// The baseline is one round trip, and locks the busiest row last.
func BenchmarkRowLocks(b *testing.B) {
	server := rig.StartPostgres(b)
	dsn := server.NewDatabase(b)
	rig.SQL(b, dsn, fmt.Sprintf(`create table accounts (name text primary key, used bigint not null default 0 check (used <= 1e9)) with (fillfactor = 20);
		create table reservations (id text primary key, charge bigint not null);
		insert into accounts (name) select 'agent-' || n from generate_series(0, %d) n union values ('workflow'), ('tenant')`, clients))
	pool, err := pgxpool.New(b.Context(), dsn+"&pool_max_conns=8")
	rig.Check(b, err)
	defer pool.Close()
	compare(b, "postgres-vs-rowlock", startLedger(b, server.NewDatabase(b)), func(client int) error {
		var transaction pgx.Batch
		transaction.Queue(`insert into reservations values ($1, 1)`, rand.Text())
		for _, name := range []string{fmt.Sprint("agent-", client), "workflow", "tenant"} {
			transaction.Queue(`update accounts set used = used + 1 where name = $1`, name)
		}
		return pool.SendBatch(b.Context(), &transaction).Close()
	})
}

// The floor is an empty call, and one sync of a file that needs no more space.
func BenchmarkLatency(b *testing.B) {
	ours, record := startLedger(b, ""), make([]byte, 256)
	file, err := vfs.Default.Create(filepath.Join(b.TempDir(), "log"), vfs.WriteCategoryUnspecified)
	rig.Check(b, err)
	defer file.Close()
	times := latencies(b, func() error { return ours.reserve(0) }, func() error {
		_, errCall := ours.GetLedger(b.Context(), &ledgerv1.GetLedgerRequest{})
		_, errWrite := file.WriteAt(record, 0)
		return errors.Join(errCall, errWrite, file.SyncData())
	})
	b.ReportMetric(quantile(times[0], 0.5), "µs/reserve")
	b.ReportMetric(quantile(times[0], 0.5)/quantile(times[1], 0.5), "latency-vs-floor")
}
