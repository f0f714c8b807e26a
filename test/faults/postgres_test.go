package faults_test

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"irbudget.dev/irbudget/internal/testenv"
)

type replica struct {
	*testenv.Process
	address, dsn       string
	sidecars, database link
}

var postgresArgs = []string{"-c", "wal_retrieve_retry_interval=50ms", "-c", "wal_keep_size=64MB"}

func TestPostgres(t *testing.T) {
	primary := testenv.StartPostgres(t, postgresArgs...)
	standby := primary.StartSynchronousStandby(testenv.FreeAddress(t), postgresArgs...)
	start := testenv.BuildReplica(t)
	var replicas [3]replica
	var direct, linked []string
	for i := range replicas {
		r := &replicas[i]
		r.address = testenv.FreeAddress(t)
		r.dsn = fmt.Sprintf("postgres://test@%s,%s/postgres?sslmode=disable&target_session_attrs=read-write",
			r.database.to(t, primary.Address), r.database.to(t, standby.Address))
		r.Process = start(r.address, "", r.dsn)
		direct = append(direct, r.address)
		linked = append(linked, r.sidecars.to(t, r.address))
	}
	// Sidecars that each miss a replica keep at least two of them contending.
	f := newFleet(t, direct, [][]string{linked, linked[:2], linked[1:], {linked[2], linked[0]}})
	victim := func() *replica { return &replicas[f.random.IntN(len(replicas))] }
	promote := func(served func()) {
		standby.Promote()
		served()
		freeAddress := primary.Address
		primary = standby
		standby = primary.StartSynchronousStandby(freeAddress, postgresArgs...)
	}
	// On loopback a standby has each commit almost at once, whether or not the primary waits for it.
	// Only a failover to one that has been away shows that no call was answered without it.
	testenv.Check(t, f.round("PostgreSQL failed over to a standby that had been away", func(served func()) {
		standby.Crash()
		time.Sleep(500 * time.Millisecond) // The agents go on calling.
		primary.Discard()
		standby.Start(postgresArgs...)
		promote(served)
	}))
	f.run(map[string]fault{
		"replica killed": func(served func()) {
			i := f.random.IntN(len(replicas))
			replicas[i].Kill()
			served()
			replicas[i].Process = start(replicas[i].address, "", replicas[i].dsn)
			f.verifyHistory(i)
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
			promote(served)
		},
	})
}
