package local_test

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

const gibibyte = 1 << 30

// repeating is a reader that gives one byte without end.
type repeating byte

func (r repeating) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(r)
	}
	return len(p), nil
}

func testMemory(w *workspace) {
	if runtime.GOOS != "linux" {
		testenv.Missing(w, "Linux, to cap and read a process's memory")
	}
	upload := testenv.Class("upload", "reversibility: ReadOnly, match: [{http: {hosts: [127.0.0.1], methods: [PUT]}}]")
	w.writePolicy(testenv.Payments + limit("10") + upload)
	p := testenv.Start(w, "sh", append([]string{"-c", `ulimit -d 400000 && exec "$0" "$@"`, w.binary}, w.localArgs()...)...)
	agent := testenv.NewAgent(w, p.Await(w, `ns/buyer=(\S+)\n`)[1])
	tool := testenv.NewTool(w, func(w http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body)
		_, _ = fmt.Fprint(w, n)
	})
	send := func(method, start string, length int64) string {
		padding := io.LimitReader(repeating('x'), gibibyte-int64(len(start)))
		req, err := http.NewRequest(method, tool.URL+"/pay", io.MultiReader(strings.NewReader(start), padding))
		testenv.Check(w, err)
		req.ContentLength = length
		req.Header.Set("Content-Type", "application/json")
		resp, err := agent.Do(req)
		testenv.Check(w, err)
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body)
		return resp.Status + " " + string(body)
	}
	peakMiB := func() int { return int(p.MiB(w, "VmHWM")) }

	idle := peakMiB()
	if got := send(http.MethodPut, "", -1); got != fmt.Sprint("200 OK ", gibibyte) || peakMiB() > idle+16 {
		w.Errorf("a free upload got %s, and memory went from %d to %d MiB", got, idle, peakMiB())
	}
	w.Logf("a free GiB took memory from %d to %d MiB", idle, peakMiB())
	for _, length := range []int64{gibibyte, -1} {
		got := send(http.MethodPost, `{"amount": 1, "note": "`, length)
		if !strings.HasPrefix(got, "413") || !strings.Contains(got, "4 MiB") {
			w.Errorf("a GiB of length %d got %s", length, got)
		}
	}
	var bomb strings.Builder
	z := testenv.Compressor("gzip", &bomb)
	_, _ = io.CopyN(z, repeating(' '), gibibyte/4)
	testenv.Check(w, z.Close())
	oversized := []struct {
		body    string
		headers []string
	}{
		{body: bomb.String(), headers: []string{"Content-Encoding", "gzip"}},
		{body: strings.Repeat(`{"a":`, 500_000)},
		{body: "[" + strings.Repeat(`{"a":1.5},`, 400_000)},
	}
	for _, request := range oversized {
		post := func(int) testenv.Reply { return agent.Send("POST", tool.URL+"/pay", request.body, request.headers...) }
		if reply := post(0); reply.Error["code"] != "RequestTooLarge" {
			w.Errorf("%.20q got %+v", request.body, reply)
		}
		// Many at once may be refused for their size or for the load. The checks below show that none arrived.
		testenv.Together(40, post)
	}
	w.Logf("the peak was %d MiB", peakMiB())
	reply := agent.Pay(tool.URL+"/pay", "1")
	if reply.Status != 200 || tool.Arrived() != 2 || peakMiB() > 256 {
		w.Errorf("afterwards, %d calls have arrived", tool.Arrived())
	}
}
