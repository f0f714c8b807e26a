package classify

import (
	"path/filepath"
	"testing"

	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/testenv"
)

// All the packs are loaded together, as they may be in a cluster.
func TestPacks(t *testing.T) {
	files, err := manifest.ReadFiles([]string{filepath.Join(testenv.Root(t), "config/samples")}, nil)
	testenv.Check(t, err)
	_, sources, err := manifest.Parse(files, nil).Encode()
	testenv.Check(t, err)
	c := New(policy.NewRegistry(sources, nil).Classes)

	const (
		form   = "|Content-Type: application/x-www-form-urlencoded"
		stripe = "api.stripe.com/v1/"
		github = "api.github.com/repos/o/r"
		kube   = "kubernetes.default.svc/"
	)
	for _, tc := range []struct{ head, body, want string }{
		{
			"POST " + stripe + "payment_intents" + form,
			"amount=1999&currency=usd&metadata[order]=7&payment_method_types[0]=card",
			"stripe-payment 19.99 USD",
		},
		{"POST " + stripe + "charges" + form, "amount=1999&currency=JPY", "stripe-payment 1999 JPY"},
		{"POST " + stripe + "charges" + form, "amount=1999&currency=chf", "NoChargeApplies"},
		{"POST " + stripe + "payment_intents/pi_1" + form, "amount=99999999", "Unclassified"},
		{"POST " + stripe + "payment_intents/pi_1/capture" + form, "amount_to_capture=500", "stripe-payment-step 5 USD"},
		{"POST " + stripe + "payment_intents/pi_1/capture", "", "stripe-payment-step 50000 USD"},
		{"POST " + stripe + "payment_intents/pi_1/cancel", "", "free"},
		{"POST " + stripe + "refunds" + form, "payment_intent=pi_1&amount=250", "stripe-refund 2.5 USD"},
		{"POST " + stripe + "refunds" + form, "charge=ch_1", "stripe-refund 50000 USD"},
		{"POST " + stripe + "transfers" + form, "amount=100&currency=eur&destination=acct_1", "stripe-transfer 1 EUR"},
		{"POST " + stripe + "transfers/tr_1/reversals", "", "free"},
		{"POST " + stripe + "payouts" + form, "amount=5000001&currency=gbp", "ValueTooLarge"},
		{
			"POST api.stripe.com/v2/money_management/outbound_payments",
			`{"amount": {"value": 700, "currency": "usd"}}`,
			"stripe-outbound-payment 7 USD",
		},
		{"GET " + stripe + "charges?expand[]=a&expand[]=b", "", "free"},

		{"PUT " + github + "/pulls/7/merge", "{}", "github-merge 1 changes"},
		{"DELETE " + github + "/git/refs/heads%2Ffeature", "", "github-delete-ref 1 changes"},
		{"DELETE " + github, "", "github-delete-repository 100 changes"},
		{"POST " + github + "/releases", "{}", "github-release 5 changes"},
		{"POST api.github.com/graphql", "{}", "Unclassified"},
		{"GET " + github + "/pulls", "", "free"},

		{
			"DELETE " + kube + "api/v1/namespaces/a/pods/p|Content-Type: application/vnd.kubernetes.protobuf",
			"k8s\x00",
			"kubernetes-delete 1 objects",
		},
		{"DELETE " + kube + "apis/apps/v1/namespaces/a/deployments/d", "", "kubernetes-delete 1 objects"},
		{"DELETE " + kube + "api/v1/namespaces/a/pods", "", "kubernetes-delete-many 100 objects"},
		{"DELETE " + kube + "api/v1/namespaces/a", "", "kubernetes-delete-many 100 objects"},
		{"PATCH " + kube + "apis/apps/v1/namespaces/a/deployments/d/scale", "{}", "kubernetes-scale 1 objects"},
		{"PATCH " + kube + "apis/apps/v1/namespaces/a/deployments/d", "{}", "Unclassified"},
		{"GET " + kube + "api/v1/pods?watch=true", "", "free"},
		{"GET " + kube + "api/v1/namespaces/a/pods/p/exec|Connection: Upgrade|Upgrade: websocket", "", "ProtocolUnsupported"},

		{
			"POST api.sendgrid.com/v3/mail/send",
			`{"personalizations": [{"to": [{}, {}], "bcc": [{}]}, {"to": [{}]}]}`,
			"mail-sendgrid 4 recipients",
		},
		{
			"POST api.mailgun.net/v3/d/messages" + parts,
			multipart(`name="to"`, "a@x.test,b@x.test", `name="cc"`, "c@x.test"),
			"mail-mailgun 3 recipients",
		},
		{"POST api.postmarkapp.com/email", `{"To": "a@x.test, b@x.test"}`, "mail-postmark 2 recipients"},
		{"POST api.postmarkapp.com/email", `{"To": "a@x.test", "bcc": "b@x.test"}`, "RequestUnreadable"},
		{"POST api.resend.com/emails", `{"to": "a@x.test", "cc": ["b@x.test", "c@x.test"]}`, "mail-resend 3 recipients"},
	} {
		if got, _ := describe(t, c, tc.head, tc.body); got != tc.want {
			t.Errorf("%s %.80s: got %s, want %s", tc.head, tc.body, got, tc.want)
		}
	}
	for host, want := range map[string]bool{"api.anthropic.com": true, "acme.openai.azure.com": true, "api.stripe.com": false} {
		if verdict, passes := c.Connection(policy.Host{Name: host, Port: 443}, true); passes != want || len(verdict.Effects) > 0 {
			t.Errorf("%s: passes = %v, at %v", host, passes, verdict.Effects)
		}
	}
}
