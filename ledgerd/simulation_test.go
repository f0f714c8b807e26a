package ledgerd

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/internal/auditor"
)

// This is a deterministic simulation of the whole service. One seed drives agents,
// operators, the clock, several replicas and a store that fails. The replicas are real
// Servers. Each write to the store waits until the simulation lets it through, so only
// one thing happens at a time, and the auditor checks the ledger after each.
// docs/simulation.md says how to run it, and how a new feature joins it.

var (
	firstSeed    = flag.Uint64("seed", 1, "the simulation's first seed")
	faultsWanted = flag.Int("faults", 0, "simulate seeds until this many faults have been injected; 0 is the short form")
	historyShown = flag.Int("history", 40, "how many lines of a failing seed's history to print")
)

const (
	stepsPerSeed = 1500
	shortSeeds   = 8
)

func TestSimulation(t *testing.T) {
	testenv.SkipIfShort(t, "several seconds")
	totals, seed := map[string]int{}, *firstSeed
	for ; totals["faults"] < *faultsWanted || *faultsWanted == 0 && seed < *firstSeed+shortSeeds; seed++ {
		s := simulate(t, seed, stepsPerSeed)
		if findings := s.findings(); len(findings) > 0 {
			t.Fatalf("seed %d fails at step %d:\n  %s\n\nThe last steps were:\n  %s\n\nRun it again with: make simulate-ledger SEED=%[1]d FAULTS=1",
				seed, s.step, strings.Join(findings, "\n  "), strings.Join(s.history[max(0, len(s.history)-*historyShown):], "\n  "))
		}
		for name, n := range s.counts {
			totals[name] += n
		}
	}
	t.Logf("%d seeds passed, with: %v", seed-*firstSeed, totals)
	if seed-*firstSeed < shortSeeds {
		return
	}
	// A simulation that never reached a feature has shown nothing about it.
	for _, name := range featuresReached {
		if totals[name] == 0 {
			t.Errorf("no seed had any: %s", name)
		}
	}
}

func TestSimulationRepeatsItself(t *testing.T) {
	first, second := simulate(t, *firstSeed, stepsPerSeed), simulate(t, *firstSeed, stepsPerSeed)
	if !slices.Equal(first.history, second.history) || !maps.Equal(first.counts, second.counts) {
		t.Error("two runs of one seed differ")
	}
}

// simulation is one seed's world.
type simulation struct {
	t       *testing.T
	random  *rand.Rand
	auditor *auditor.Auditor
	disk    *simulatedDisk
	// trueTime only moves forward. The store's clock is wrong by jump, and by a few seconds of drift.
	trueTime    time.Time
	jump, drift time.Duration

	replicas  []*replica
	pending   []*request
	agents    agents
	operators operators

	step    int
	serial  int
	history []string
	counts  map[string]int
	// problems are the findings that are not the auditor's.
	problems []string
}

type replica struct {
	*Server
	name  string
	store *simulatedStore
	// busy says that a request with several steps is under way. Two of them would race each other.
	busy bool
}

// request is a call to a replica that has not been answered yet.
type request struct {
	done chan struct{}
	then func()
}

func simulate(t *testing.T, seed uint64, steps int) (s *simulation) {
	synctest.Test(t, func(t *testing.T) {
		s = &simulation{
			t: t, random: rand.New(rand.NewPCG(seed, 1)), auditor: auditor.New(simulatedRules),
			trueTime: time.Date(2027, 3, 1, 9, 0, 0, 0, time.UTC), counts: map[string]int{},
		}
		s.disk = &simulatedDisk{journals: map[string]*simulatedJournal{}, clock: s.clock, written: s.audit}
		for i := range 1 + s.random.IntN(3) {
			s.replicas = append(s.replicas, &replica{name: fmt.Sprint("replica-", i)})
			s.start(s.replicas[i])
		}
		s.setUp()
		for ; s.step < steps && len(s.findings()) == 0; s.step++ {
			s.takeStep()
			s.collectAnswers()
		}
		for _, r := range s.replicas {
			r.store.cutOff()
			r.Close()
		}
	})
	return s
}

func (s *simulation) findings() []string { return slices.Concat(s.auditor.Findings(), s.problems) }

func (s *simulation) clock() time.Time { return s.trueTime.Add(s.jump + s.drift) }

func (s *simulation) log(format string, args ...any) {
	s.history = append(s.history, s.trueTime.Format("Jan 2 15:04:05.000 ")+fmt.Sprintf(format, args...))
}

func (s *simulation) fault(format string, args ...any) {
	s.counts["faults"]++
	s.log("FAULT: "+format, args...)
}

func (s *simulation) oneIn(n int) bool { return s.random.IntN(n) == 0 }

func (s *simulation) newName(kind string) string {
	s.serial++
	return fmt.Sprint(kind, "-", s.serial)
}

func pick[T any](s *simulation, among ...T) T { return among[s.random.IntN(len(among))] }

// action is something that can happen in a step, with its weight.
type action struct {
	weight int
	run    func()
}

func (s *simulation) doOneOf(actions ...action) {
	total := 0
	for _, a := range actions {
		total += a.weight
	}
	n := s.random.IntN(total)
	for _, a := range actions {
		n -= a.weight
		if n < 0 {
			a.run()
			return
		}
	}
}

func (s *simulation) takeStep() {
	// Most steps let a write through. The others let requests pile up behind it, into batches and races.
	if waiting := s.waitingWrites(); len(waiting) > 0 && !s.oneIn(3) {
		s.letThrough(pick(s, waiting...))
		return
	}
	s.doOneOf(
		action{600, s.agentActs},
		action{130, s.operatorActs},
		action{230, s.timePasses},
		action{12, s.restart},
		action{3, s.setClock},
		action{8, s.breakStore},
	)
}

func (s *simulation) timePasses() {
	usual := time.Second
	if s.oneIn(100) {
		usual = pick(s, time.Minute, 10*time.Minute, 24*time.Hour)
	}
	s.trueTime = s.trueTime.Add(time.Duration(s.random.ExpFloat64() * float64(usual)))
}

func (s *simulation) setClock() {
	const day = 24 * time.Hour
	switch {
	case s.oneIn(3):
		s.drift = time.Duration(s.random.IntN(50)-25) * time.Second
	case s.jump != 0 && !s.oneIn(4):
		s.jump = 0
	default:
		s.jump = pick(s, -100*day, 100*day, 265*day)
	}
	s.fault("the clock is off by %v", s.jump+s.drift)
}

func (s *simulation) start(r *replica) {
	r.store = &simulatedStore{disk: s.disk, waiting: map[string]chan writeFault{}, failingReads: map[string]bool{}}
	server, err := Open(s.t.Context(), r.store, Options{
		ReservationTimeout: 15 * time.Second,
		Retention:          Retention{Age: 2 * time.Minute},
		now:                s.clock,
		steady:             func() time.Duration { return time.Duration(s.trueTime.UnixNano()) },
		randomText:         func() string { return fmt.Sprintf("%016x", s.random.Uint64()) },
		snapshotBytes:      3000,
		capacity:           simulatedCapacity,
	})
	if err != nil {
		s.t.Fatal(err)
	}
	synctest.Wait()
	r.Server, r.store.gated = server, true
}

func (s *simulation) restart() {
	r := pick(s, s.replicas...)
	if len(r.store.waiting) == 0 && s.oneIn(2) {
		s.fault("%s stops cleanly", r.name)
	} else {
		s.fault("%s crashes", r.name)
		r.store.cutOff()
	}
	r.Close()
	r.store.cutOff()
	s.collectAnswers()
	s.timePasses()
	if s.oneIn(20) {
		s.setClock()
	}
	s.start(r)
	for _, name := range r.tenantNames() {
		send(s, r, "", (*Server).CheckHistory, &ledgerv1.CheckHistoryRequest{Tenant: name}, nil)
	}
}

// send starts a request, and waits until it has got as far as it can. A later step gives its answer to then, which may be nil.
func send[Req, Resp any](
	s *simulation, r *replica, what string, method func(*Server, context.Context, Req) (Resp, error), req Req, then func(Resp, error),
) {
	var resp Resp
	var err error
	server, ctx := r.Server, s.contextFor(req)
	pending := &request{done: make(chan struct{}), then: func() {
		if err != nil && what != "" {
			s.log("%s: %s", what, connect.CodeOf(err))
		}
		if connect.CodeOf(err) == connect.CodeInvalidArgument || connect.CodeOf(err) == connect.CodeInternal {
			s.problems = append(s.problems, fmt.Sprintf("%s failed: %v", what, err))
		}
		if then != nil {
			then(resp, err)
		}
	}}
	if what != "" {
		s.log("%s, to %s", what, r.name)
	}
	s.pending = append(s.pending, pending)
	go func() {
		resp, err = method(server, ctx, req)
		close(pending.done)
	}()
	synctest.Wait()
}

// collectAnswers takes them in the order of their requests.
func (s *simulation) collectAnswers() {
	synctest.Wait()
	var answered []*request
	s.pending = slices.DeleteFunc(s.pending, func(r *request) bool {
		select {
		case <-r.done:
			answered = append(answered, r)
			return true
		default:
			return false
		}
	})
	for _, r := range answered {
		r.then()
	}
}
