package testenv

import (
	"crypto/rand"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// Postgres is a real server on loopback, which ends with the test.
type Postgres struct {
	t        testing.TB
	bin, dir string
	Address  string
	server   *Process
}

// StartPostgres creates and starts a server. The arguments are the server's own, such as -c fsync=off.
func StartPostgres(t testing.TB, args ...string) *Postgres {
	t.Helper()
	return StartPostgresAt(t, FreeAddress(t), args...)
}

// StartPostgresAt is StartPostgres at a given address.
func StartPostgresAt(t testing.TB, address string, args ...string) *Postgres {
	t.Helper()
	p := newPostgres(t, address)
	p.run("initdb", "--auth=trust", "--username=test", "--no-sync", "--no-locale")
	// Only loopback and a test's own network can reach the address.
	Check(t, os.WriteFile(filepath.Join(p.dir, "pg_hba.conf"), []byte("host all,replication all all trust\n"), 0o600))
	p.Start(args...)
	return p
}

func newPostgres(t testing.TB, address string) *Postgres {
	t.Helper()
	program := "postgres"
	// Debian keeps the server out of PATH. Glob fails only for a bad pattern.
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/postgres"); len(debian) > 0 {
		program = debian[0]
	}
	program, err := filepath.EvalSymlinks(Need(t, program, "install the package postgresql"))
	Check(t, err)
	dir, err := os.MkdirTemp("", "irbudget-postgres") //nolint:usetesting // the test's own folder is closed to the server's user
	Check(t, err)
	t.Cleanup(func() { Check(t, os.RemoveAll(dir)) })
	if os.Geteuid() == 0 {
		Check(t, os.Chown(dir, nobody, nobody))
	}
	return &Postgres{t: t, bin: filepath.Dir(program), dir: dir, Address: address}
}

// StartStandby returns once a copy of the server is streaming from it.
func (p *Postgres) StartStandby(address string, args ...string) *Postgres {
	standby := newPostgres(p.t, address)
	standby.run("pg_basebackup", "--dbname", "postgres://test@"+p.Address,
		"--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest")
	standby.Start(args...)
	standby.server.Await(p.t, "started streaming")
	return standby
}

// StartSynchronousStandby returns once commits wait for the standby. Its own settings wait for nobody.
func (p *Postgres) StartSynchronousStandby(address string, args ...string) *Postgres {
	standby := p.StartStandby(address, args...)
	SQL(p.t, p.adminDSN(), `alter system set synchronous_standby_names = '*'`)
	SQL(p.t, p.adminDSN(), `select pg_reload_conf()`)
	Eventually(p.t, func() error {
		if p.count(`select count(*) from pg_stat_replication where sync_state = 'sync'`) == 0 {
			return errors.New("the standby is not synchronous")
		}
		return nil
	})
	return standby
}

// InterruptCommits runs work, and meanwhile calls a function, such as pg_cancel_backend, on each
// session whose commit waits for a standby. It returns how many times it did, and work's error.
func (p *Postgres) InterruptCommits(function string, work func() error) (int, error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	interrupted := 0
	for {
		select {
		case err := <-done:
			return interrupted, err
		case <-time.After(10 * time.Millisecond):
			interrupted += p.count(`select count(` + function + `(pid)) from pg_stat_activity
				where wait_event = 'SyncRep' and backend_type = 'client backend'`)
		}
	}
}

func (p *Postgres) adminDSN() string { return "postgres://test@" + p.Address + "/postgres" }

// count runs a query that returns one number.
func (p *Postgres) count(query string) int {
	conn, err := pgx.Connect(p.t.Context(), p.adminDSN())
	Check(p.t, err)
	var n int
	err = conn.QueryRow(p.t.Context(), query).Scan(&n)
	Check(p.t, errors.Join(err, conn.Close(p.t.Context())))
	return n
}

// Promote makes a standby the primary.
func (p *Postgres) Promote() {
	p.run("pg_ctl", "promote", "--no-wait")
	p.server.Await(p.t, "ready to accept connections")
}

// Discard crashes the server, and frees its disk.
func (p *Postgres) Discard() {
	p.Crash()
	Check(p.t, os.RemoveAll(p.dir))
}

func (p *Postgres) run(program string, args ...string) {
	if out, err := p.command(program, args...).CombinedOutput(); err != nil {
		p.t.Fatalf("%v\n%s", err, out)
	}
}

// nobody is the user that runs the server if the test is root, which PostgreSQL refuses.
const nobody = 65534

func (p *Postgres) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(p.bin, program), append([]string{"-D", p.dir}, args...)...)
	cmd.Dir = p.dir
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

// Start starts the server again after Crash, and waits until it accepts connections.
func (p *Postgres) Start(args ...string) {
	host, port, _ := net.SplitHostPort(p.Address)
	server := StartCommand(p.t, p.command("postgres", append([]string{"-h", host, "-p", port, "-k", ""}, args...)...))
	// Unlike kill -9, this takes the server's children with it.
	p.t.Cleanup(func() { _ = server.end(syscall.SIGQUIT) })
	p.server = server
	server.Await(p.t, "ready to accept")
}

// Crash stops the server at once, so that it must recover from its log.
func (p *Postgres) Crash() { _ = p.server.end(syscall.SIGQUIT) }

// NewDatabase returns the DSN of an empty schema.
func (p *Postgres) NewDatabase(t testing.TB) string {
	schema := "s" + strings.ToLower(rand.Text())
	dsn := "postgres://test@" + p.Address + "/postgres?sslmode=disable&search_path=" + schema
	SQL(t, dsn, "create schema "+schema)
	return dsn
}

// SQL runs statements.
func SQL(t testing.TB, dsn, statements string) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), dsn)
	Check(t, err)
	_, err = conn.Exec(t.Context(), statements)
	Check(t, errors.Join(err, conn.Close(t.Context())))
}
