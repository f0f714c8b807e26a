package expr

import (
	"errors"
	"strings"
	"testing"
)

// input reads a JSON body, or a form if it does not start with {.
func input(t *testing.T, body string) (*Input, *Reader) {
	t.Helper()
	r := &Reader{}
	var args Value
	var err error
	if strings.HasPrefix(body, "{") {
		args, err = r.JSON([]byte(body))
	} else {
		args, err = r.Form(body, nil)
	}
	if err != nil {
		t.Fatalf("%s %v", body, err)
	}
	return &Input{Args: args, Headers: r.Headers(map[string][]string{"X-Mode": {"live"}})}, r
}

func TestNumbers(t *testing.T) {
	for _, tc := range []struct{ source, body, want string }{
		{`args.a + args.b`, `{"a": 0.1, "b": 0.2}`, "3/10"},
		{`args.a * 1.1`, `{"a": 3}`, "33/10"},
		{`args.a / 100`, `{"a": 1250}`, "25/2"},
		{`1 / 3 * 3`, `{}`, "1"},
		{`args.a`, `{"a": 9007199254740993}`, "9007199254740993"},
		{`args.a * 2`, `{"a": 9223372036854775807}`, "18446744073709551614"},
		{`args.a`, `{"a": "12.50", "unpriced": 1e99999}`, "25/2"},
		{`args.a + args.b`, `a=10&b=20`, "30"},
		{`-args.a % 4`, `a=-7.5`, "7/2"},
		{`int(args.a) + double("0.5")`, `{"a": 2.9}`, "5/2"},
		{`ceil(args.a) + floor(args.a) + min(args.a, 1) + max(1, 2u)`, `{"a": 2.5}`, "8"},
		{`sum(args.lines.map(l, l.price * l.quantity))`, `{"lines": [{"price": 19.99, "quantity": 3}, {"price": "0.03", "quantity": 1}]}`, "60"},
		{`sum(args.lines.map(l, l.price))`, `lines[1][price]=2&lines[0][price]=1.5`, "7/2"},
		{`sum([])`, `{}`, "0"},
		{`size(args.to + args.cc)`, `to[]=a&to[]=b&cc[]=c`, "3"},
		{`size(args.ids.filter(i, i > 1))`, `{"ids": [1, 1.5, "2"]}`, "2"},
		{`args.list[1]`, `{"list": [5, 6]}`, "6"},
		{`has(args.a) ? args.a : 7`, `{}`, "7"},
		{`args.a * {"eur": 1.1}[args.currency.lowerAscii()]`, `a=10&currency=EUR`, "11"},

		{`args.a`, `{}`, "absent"},
		{`args.a`, `{"a": null}`, "absent"},
		{`args.a.b * 2`, `{"a": null}`, "absent"},
		{`sum(args.lines.map(l, l.price))`, `{"lines": [{}]}`, "absent"},
		{`args.list[2]`, `{"list": []}`, "absent"},

		{`args.a`, `{"a": "NaN"}`, "error"},
		{`args.a`, `{"a": "19.5%"}`, "error"},
		{`args.a`, `{"a": "1/2"}`, "error"},
		{`args.a`, `{"a": "0x10"}`, "error"},
		{`args.a`, `{"a": "010"}`, "error"},
		{`args.a`, `{"a": " 1"}`, "error"},
		{`args.a`, `{"a": true}`, "error"},
		{`args.a`, `{"a": 1e999999999}`, "error"},
		{`args.a`, `a=`, "error"},
		{`args.a + args.b`, `a=0.&b=5000`, "error"},
		{`args.a * args.b`, `{"a": null, "b": "x"}`, "error"},
		{`1 / args.a`, `{"a": 0}`, "error"},
		{`args.a * args.a * args.a`, `{"a": 1e300}`, "error"},
		{`{"eur": 1}[args.currency]`, `currency=usd`, "error"},
	} {
		e, err := CompileNumber(tc.source)
		if err != nil {
			t.Errorf("%s %v", tc.source, err)
			continue
		}
		in, _ := input(t, tc.body)
		got := "error"
		if n, err := e.Number(in); err == nil {
			got = n.RatString()
		} else if errors.Is(err, ErrAbsent) {
			got = "absent"
		}
		if got != tc.want {
			t.Errorf("%s on %s is %s, want %s", tc.source, tc.body, got, tc.want)
		}
	}
}

func TestConditions(t *testing.T) {
	for _, tc := range []struct{ source, body, want string }{
		{`args.a == 5`, `a=5.0`, "true"},
		{`args.a > "9"`, `a=10`, "true"},
		{`args.a in [1, 2.5]`, `{"a": 2.50}`, "true"},
		{`args.zip == "007"`, `zip=007`, "true"},
		{`args.a == args.b`, `a=1&b=1.0`, "false"},
		{`args.day < "2027-01-01"`, `day=2026-12-31`, "true"},
		{`"id-" + args.a + args.b == "id-12"`, `a=1&b=2`, "true"},
		{`string(args.a) + args.b == "1.52"`, `{"a": 1.5, "b": "2"}`, "true"},
		{`args.capture == true && args.capture != false`, `capture=true`, "true"},
		{`args.capture`, `capture=false`, "false"},
		{`args.a != null`, `{"a": 0}`, "true"},
		{`args.a == {"x": 1}`, `{"a": {"x": 1.0}}`, "true"},
		{`args.exists_one(k, k.startsWith("a")) && "a" in args`, `a=1&b=2`, "true"},
		{`type(args.a) == string`, `a=1`, "true"},
		{`headers["x-mode"] == headers["X-MODE"]`, `{}`, "true"},

		{`args.capture == true`, `capture=1`, "error"},
		{`args.capture == true`, `{"capture": 1}`, "error"},
		{`args.mode == "live"`, `{"mode": ["live"]}`, "error"},
		{`args.a in ["x"]`, `{"a": {}}`, "error"},
		{`args.a < "100"`, `a=+999`, "error"},
		{`args.terms != "final"`, `{}`, "error"},
	} {
		e, err := CompileCondition(tc.source)
		if err != nil {
			t.Errorf("%s %v", tc.source, err)
			continue
		}
		in, _ := input(t, tc.body)
		holds, err := e.Holds(in)
		if got := map[bool]string{true: "true", false: "false"}[holds]; (err != nil) != (tc.want == "error") || err == nil && got != tc.want {
			t.Errorf("%s on %s is %v, %v; want %s", tc.source, tc.body, holds, err, tc.want)
		}
	}
}

func TestCompileErrors(t *testing.T) {
	for source, want := range map[string]string{
		`args.amount *`:                "does not compile at column 14",
		`arg.amount`:                   "the variables are args",
		`total(args.lines)`:            "undeclared reference to 'total'",
		`args.amount > 1`:              "must give a number",
		`args.a.matches("(") ? 1 : 2`:  "invalid matches argument",
		strings.Repeat("(", 999) + "1": "recursion limit",
	} {
		if _, err := CompileNumber(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: %v; want %q", source, err, want)
		}
	}
}

func TestCostLimit(t *testing.T) {
	in, _ := input(t, `{"lines": [`+strings.Repeat(`{"price": 1.5, "quantity": 2},`, 4999)+`{"price": 1, "quantity": 3}]}`)
	for source, fits := range map[string]bool{
		`sum(args.lines.map(l, l.price * l.quantity))`:            true,
		`sum(args.lines.map(l, sum(args.lines.map(m, m.price))))`: false,
	} {
		e, err := CompileNumber(source)
		if err != nil {
			t.Fatal(err)
		}
		n, err := e.Number(in)
		summed := err == nil && n.RatString() == "15000"
		stopped := err != nil && strings.Contains(err.Error(), "cost limit")
		if fits && !summed || !fits && !stopped {
			t.Errorf("%s is %v, %v", source, n, err)
		}
	}
}

func TestAmbiguousDocumentsAreRefused(t *testing.T) {
	for _, body := range []string{
		`{"a": 1, "a": 2}`, `{"x": {"amount": 1, "Amount": 2}}`, `{"a": 1, "\u0061": 2}`, `{"k": 1, "\u212a": 2}`,
		`{"a": 1} {"a": 2}`, `{"a": 1`, `{"a": 1,}`, `{"a": [1}`, `{"a": NaN}`, "{\"a\": \"\xff\"}", `{1: 2}`, ``,
	} {
		if _, err := new(Reader).JSON([]byte(body)); err == nil {
			t.Errorf("the JSON %s was read", body)
		}
	}
	for _, body := range []string{
		`a=1&a=2`, `a=1&A=2`, `a=1&%61=2`, `a=1&a[b]=2`, `a[b]=1&a=2`, `a[b]=1&A[c]=2`, `a[]=1&a[0]=2`, `a[0]=1&a[]=2`, `a[][b]=1`,
		`[a]=1`, `a]=1`, `+a=1`, `a%00x=1`, `a=1;b=2`, `a=%zz`, `a=%ff`,
	} {
		if _, err := new(Reader).Form(body, nil); err == nil {
			t.Errorf("the form %s was read", body)
		}
	}
}

func TestDocumentLimits(t *testing.T) {
	_, deep := new(Reader).JSON([]byte(strings.Repeat("[", 1<<20)))
	_, wide := new(Reader).JSON([]byte("[" + strings.Repeat("0,", maxValues) + "0]"))
	_, deepForm := new(Reader).Form("a"+strings.Repeat("[b]", maxDepth)+"=1", nil)
	for _, err := range []error{deep, wide, deepForm} {
		if !errors.Is(err, ErrTooLarge) {
			t.Errorf("got %v", err)
		}
	}
}

func TestDoubtSurvivesShortCircuits(t *testing.T) {
	e, err := CompileCondition(`has(args.amount) || true`)
	if err != nil {
		t.Fatal(err)
	}
	in, reader := input(t, `{"Amount": 5}`)
	if _, err := e.Holds(in); err != nil || reader.Doubt == nil {
		t.Errorf("error %v, doubt %v", err, reader.Doubt)
	}
}
