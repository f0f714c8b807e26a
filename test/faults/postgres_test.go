package faults_test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"irbudget.dev/irbudget/internal/rig"
)

type replica struct {
	*rig.Process
	address, dsn       string
	sidecars, database link
}

var postgresArgs = []string{"-c", "wal_retrieve_retry_interval=50ms", "-c", "wal_keep_size=64MB"}

// addStandby returns once commits wait for it. Its own settings wait for nobody.
func addStandby(t *testing.T, primary *rig.Postgres, address string) *rig.Postgres {
	standby, dsn := primary.StartStandby(address, postgresArgs...), "postgres://test@"+primary.Address+"/postgres"
	rig.SQL(t, dsn, `alter system set synchronous_standby_names = '*'`)
	rig.SQL(t, dsn, `select pg_reload_conf()`)
	conn, err := pgx.Connect(t.Context(), dsn)
	rig.Check(t, err)
	defer conn.Close(t.Context())
	rig.Eventually(t, func() error {
		return conn.QueryRow(t.Context(), `select from pg_stat_replication where sync_state = 'sync'`).Scan()
	})
	return standby
}

func TestPostgres(t *testing.T) {
	primary := rig.StartPostgres(t, postgresArgs...)
	standby := addStandby(t, primary, rig.FreeAddress(t))
	start := rig.BuildReplica(t)
	var replicas [3]replica
	var direct, linked []string
	for i := range replicas {
		r := &replicas[i]
		r.address = rig.FreeAddress(t)
		r.dsn = fmt.Sprintf("postgres://test@%s,%s/postgres?sslmode=disable&target_session_attrs=read-write", r.database.to(t, primary.Address), r.database.to(t, standby.Address))
		r.Process = start(r.address, "", r.dsn)
		direct, linked = append(direct, r.address), append(linked, r.sidecars.to(t, r.address))
	}
	// Sidecars that each miss a replica keep at least two of them contending.
	f := newFleet(t, direct, [][]string{linked, linked[:2], linked[1:], {linked[2], linked[0]}})
	victim := func() *replica { return &replicas[f.random.IntN(len(replicas))] }
	f.run(map[string]fault{
		"replica killed": func(served func()) {
			i := f.random.IntN(len(replicas))
			replicas[i].Kill()
			served()
			replicas[i].Process = start(replicas[i].address, "", replicas[i].dsn)
			f.vouch(i)
		},
		"replica paused": func(served func()) {
			r := victim()
			r.Signal(t, syscall.SIGSTOP)
			served()
			r.Signal(t, syscall.SIGCONT)
		},
		"replica cut off from sidecars":   func(served func()) { victim().sidecars.partition(served) },
		"replica cut off from PostgreSQL": func(served func()) { victim().database.partition(served) },
		"PostgreSQL crashed and restarted": func(func()) {
			primary.Crash()
			primary.Start(postgresArgs...)
		},
		"PostgreSQL failed over": func(served func()) {
			primary.Discard()
			standby.Promote()
			served()
			primary, standby = standby, addStandby(t, standby, primary.Address)
		},
	})
}
