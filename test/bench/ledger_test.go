package bench_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/testenv"
)

var errDenied = errors.New("a reserve was denied")

// ledger is a process of its own, as the baselines are, and each client has its own connection.
type ledger struct {
	*testing.B
	process *testenv.Process
	url     string
	clients []*ledgerclient.Client
}

// startLedger starts a ledger on PostgreSQL, or on Pebble if the DSN is empty.
func startLedger(b *testing.B, dsn string) ledger {
	address := testenv.FreeAddress(b)
	folder := ""
	if dsn == "" {
		folder = b.TempDir()
	}
	l := ledger{B: b, process: testenv.BuildReplica(b)(address, folder, dsn), url: "http://" + address}
	for range clients + 1 {
		client, err := ledgerclient.New(ledgerclient.Config{URL: l.url})
		testenv.Check(b, err)
		l.clients = append(l.clients, client)
	}
	applyPolicy(b, l.clients[0], threeLevels+testenv.Budget("quiet", "top", testenv.USD("1000M")))
	return l
}

func applyPolicy(b *testing.B, to ledgerv1connect.PolicyServiceClient, yaml string) {
	tenants, classes, err := testenv.Policy(b, yaml).Encode()
	testenv.Check(b, err)
	_, err = to.SyncClasses(b.Context(), &ledgerv1.SyncClassesRequest{Classes: classes})
	for _, tenant := range tenants {
		_, failed := to.SyncTenant(b.Context(), tenant)
		err = errors.Join(err, failed)
	}
	testenv.Check(b, err)
}

var dollar = []*ledgerv1.Effect{{
	Valuations: []*ledgerv1.Valuation{{Class: "pay", Values: []*ledgerv1.Quantity{{Unit: "USD", Amount: "1"}}}},
}}

func payment(namespace string, agent int) *ledgerv1.ReserveRequest {
	return &ledgerv1.ReserveRequest{
		Id:      rand.Text(),
		Agent:   &ledgerv1.Agent{Namespace: namespace, ServiceAccount: fmt.Sprint("agent-", agent)},
		Effects: dollar,
	}
}

func (l ledger) reserve(client int) error { return l.reserveAs(client, "ns", client) }

func (l ledger) reserveAs(client int, namespace string, agent int) error {
	resp, err := l.clients[client].Reserve(l.Context(), payment(namespace, agent))
	if err == nil && !resp.Admitted {
		return errDenied
	}
	return err
}

// empty makes a call that is refused before it reaches a journal, so it costs what the transport does.
func (l ledger) empty(client int) error {
	_, err := l.clients[client].Cancel(l.Context(), &ledgerv1.CancelRequest{})
	if connect.CodeOf(err) != connect.CodeInvalidArgument {
		return fmt.Errorf("an empty call got %w", err)
	}
	return nil
}

func compare(b *testing.B, name string, ours ledger, baseline func(int) error) {
	perSecond := rates(b, ours.reserve, baseline, ours.empty)
	b.ReportMetric(perSecond[0], "reserves/s")
	b.ReportMetric(perSecond[1], "baseline/s")
	b.ReportMetric(perSecond[2], "empty/s")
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
	address := testenv.FreeAddress(b)
	host, port, _ := net.SplitHostPort(address)
	server := testenv.Start(b, testenv.Need(b, "redis-server", "install the package redis-server"),
		"--bind", host, "--port", port, "--dir", b.TempDir(), "--save", "", "--appendonly", "yes", "--appendfsync", "always")
	server.Await(b, "Ready to accept")
	db := redis.NewClient(&redis.Options{Addr: address, PoolSize: clients})
	defer db.Close()
	compare(b, "durable-vs-redis", startLedger(b, ""), func(client int) error {
		keys := []string{rand.Text(), "tenant", "workflow", fmt.Sprint("agent-", client)}
		admitted, err := reserveScript.Run(b.Context(), db, keys, 1, 1_000_000_000).Bool()
		if err == nil && !admitted {
			return errDenied
		}
		return err
	})
}

// The baseline is one round trip, and locks the busiest row last.
func BenchmarkRowLocks(b *testing.B) {
	server := testenv.StartPostgres(b)
	dsn := server.NewDatabase(b)
	testenv.SQL(b, dsn, fmt.Sprintf(`
		create table accounts (name text primary key, used bigint not null default 0 check (used <= 1e9)) with (fillfactor = 20);
		create table reservations (id text primary key, charge bigint not null);
		insert into accounts (name) select 'agent-' || n from generate_series(0, %d) n union values ('workflow'), ('tenant')`, clients))
	pool, err := pgxpool.New(b.Context(), dsn+"&pool_max_conns=8")
	testenv.Check(b, err)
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
	ours := startLedger(b, "")
	record := make([]byte, 256)
	file, err := vfs.Default.Create(filepath.Join(b.TempDir(), "log"), vfs.WriteCategoryUnspecified)
	testenv.Check(b, err)
	defer file.Close()
	times := latencies(b, func() error { return ours.reserve(0) }, func() error {
		errCall := ours.empty(0)
		_, errWrite := file.WriteAt(record, 0)
		return errors.Join(errCall, errWrite, file.SyncData())
	})
	b.ReportMetric(quantile(times[0], 0.5), "µs/reserve")
	b.ReportMetric(quantile(times[0], 0.5)/quantile(times[1], 0.5), "latency-vs-floor")
}

// One more client, in a tenant of its own, makes a call each millisecond.
func BenchmarkNoisyTenant(b *testing.B) {
	l := startLedger(b, "")
	var flood sync.WaitGroup
	flood.Go(func() { rates(b, l.reserve) })
	var quiet []float64
	for start := time.Now(); time.Since(start) < (rounds-1)*time.Second; time.Sleep(time.Millisecond) {
		sent := time.Now()
		testenv.Check(b, l.reserveAs(clients, "quiet", 0))
		quiet = append(quiet, float64(time.Since(sent).Microseconds()))
	}
	flood.Wait()
	b.ReportMetric(quantile(quiet, 0.5), "µs/quiet")
	b.ReportMetric(quantile(quiet, 0.99), "µs/quiet-p99")
}
