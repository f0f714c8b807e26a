package envtest_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/go-logr/logr"
	"google.golang.org/protobuf/proto"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/store"
)

const notificationKey = "a key of sixteen bytes or more"

// inbox keeps the text of each notification whose signature is right.
type inbox struct {
	url   string
	texts sync.Map
}

func newInbox(t *testing.T) *inbox {
	in := &inbox{}
	in.url = testenv.NewTool(t, func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a short one fails the signature
		mac := hmac.New(sha256.New, []byte(notificationKey))
		mac.Write([]byte(r.Header.Get("Webhook-Id") + "." + r.Header.Get("Webhook-Timestamp") + "." + string(body)))
		signature := "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
		if r.Header.Get("Webhook-Signature") != signature {
			return
		}
		var message struct{ Text string }
		if err := json.Unmarshal(body, &message); err == nil {
			in.texts.Store(message.Text, true)
		}
	}).URL
	return in
}

func (in *inbox) await(t *testing.T, phrase string) {
	testenv.Eventually(t, func() error {
		for text := range in.texts.Range {
			if strings.Contains(text.(string), phrase) {
				return nil
			}
		}
		return fmt.Errorf("no notification says %q", phrase)
	})
}

// person returns kubectl and irbudget for a user who has only these roles in a namespace.
func (c *cluster) person(name, namespace string, roles ...string) (kubectl, irbudget testenv.Kubectl) {
	config := kubeconfig(c.T, c.env, envtest.User{Name: name})
	for _, role := range roles {
		c.Do("create", "rolebinding", name+"-"+role, "-n", namespace, "--clusterrole", "irbudget-"+role, "--user", name)
	}
	kubectl = testenv.Kubectl{T: c.T, Command: []string{c.Command[0], "--kubeconfig", config, "--cache-dir", c.TempDir(), "-n", namespace}}
	irbudget = testenv.Kubectl{T: c.T, Command: []string{filepath.Join(c.bin, "irbudget"), "--kubeconfig", config, "--namespace=" + namespace}}
	return kubectl, irbudget
}

func burstIsEscalatedAndApproved(c *cluster, namespace string) {
	c.Apply(testenv.Budget(namespace, "top", "escalation: {validFor: 8s}, "+usd("10")))
	c.Await("Enforcing", "get", "riskbudgets", "-n", namespace)
	agent, _ := c.startSidecar(namespace, "a")
	alice, aliceCLI := c.person("alice", namespace, "requester", "approver")
	_, bobCLI := c.person("bob", namespace, "approver")
	_, carolCLI := c.person("carol", namespace, "requester")
	tool := testenv.NewTool(c, nil)

	statuses := testenv.Together(30, func(int) testenv.Reply { return agent.Pay(tool.URL+"/pay", "1") })
	if statuses[200] != 10 || statuses[403] != 20 {
		c.Fatalf("the burst got %v", statuses)
	}
	request := agent.Pay(tool.URL+"/pay", "1").Error["exception"]
	name := strings.TrimPrefix(request, namespace+"/")
	c.awaitFields("^"+name+" Pending$", namespace, "exceptions", "{.items[*].metadata.name} {.items[*].status.phase}")
	c.notifications.await(c.T, request+" for ")

	alice.Apply(testenv.Exception(namespace, "mine", "top", "1000", "reason: <!channel>"))
	c.notifications.await(c.T, `alice asked: "&lt;!channel&gt;"`)
	aliceCLI.Refused("", []string{"approve", "mine"}, "nobody may approve their own request")
	carolCLI.Refused("", []string{"approve", request}, "carol")
	bobCLI.Do("reject", "mine")
	c.awaitReply(agent, tool.URL+"/pay", "1", "BudgetExceeded")

	bobCLI.Do("approve", request)
	c.awaitReply(agent, tool.URL+"/pay", "1", "")
	c.awaitFields("^10 1$", namespace, "riskbudget/top", "{.status.limits[0].committed} {.status.limits[0].approved}")
	c.notifications.await(c.T, "is Active. Decided by bob.")
	c.Await(`top +Expired +1.* bob `, "get", "exceptions", "-n", namespace)
	if reply := agent.Pay(tool.URL+"/pay", "1"); reply.Status != http.StatusForbidden || tool.Arrived() != 11 {
		c.Errorf("after expiry got %v, and %d calls arrived", reply, tool.Arrived())
	}

	var allowed []string
	for _, entry := range c.journal(namespace) {
		if a := entry.GetAdmitted(); a.GetException() != "" {
			allowed = append(allowed, fmt.Sprint(a.ApprovedBy, " ", a.Exception, " ", a.Call.ServiceAccount, " ", a.Call.Charges[0].Micros))
		}
	}
	if want := []string{"bob " + request + " a 1000000"}; !slices.Equal(allowed, want) {
		c.Errorf("the journal has %q, want %q", allowed, want)
	}
}

func exceptionsCannotBeForged(c *cluster, namespace string) {
	agent, _ := c.enforce(namespace, "0")
	dave, _ := c.person("dave", namespace, "requester", "editor")
	_, erinCLI := c.person("erin", namespace, "approver", "editor")
	target := testenv.NewTool(c, nil).URL + "/pay"
	apply := []string{"apply", "-f", "-"}
	pending := testenv.Exception(namespace, "extra", "top", "10", "")

	dave.Refused(testenv.Exception(namespace, "extra", "top", "10", "decision: Approved"), apply, "lacks the verb approve")
	dave.Apply(strings.Replace(pending, "name: extra", "name: extra, annotations: {irbudget.dev/requested-by: mallory}", 1))
	dave.Refused(testenv.Exception(namespace, "extra", "top", "11", ""), apply, "cannot be edited")
	erinCLI.Do("approve", "extra")
	c.Do("annotate", "--overwrite", "-n", namespace, "exception/extra", "irbudget.dev/decided-by=mallory")
	dave.Apply(pending)
	c.Await("^dave erin Active$", "get", "exception/extra", "-n", namespace, "-o",
		`jsonpath={.metadata.annotations.irbudget\.dev/requested-by} {.metadata.annotations.irbudget\.dev/decided-by} {.status.phase}`)
	c.awaitReply(agent, target, "6", "")

	erinCLI.Do("freeze", "top")
	c.awaitReply(agent, target, "0", "BudgetFrozen")
	erinCLI.Do("unfreeze", "top")
	erinCLI.Do("revoke", "extra")
	c.Await("Revoked", "get", "exceptions", "-n", namespace)
	c.Do("delete", "-n", namespace, "exception/extra")
	dave.Apply(pending)
	erinCLI.Do("approve", "extra")
	c.Await("Revoked +6", "get", "exceptions", "-n", namespace)
	c.awaitReply(agent, target, "1", "BudgetExceeded")
}

// journal stops the ledger for as long as it takes to read a tenant's entries from its disk.
func (c *cluster) journal(tenant string) (entries []*journalv1.Entry) {
	c.ledgerd.Kill()
	defer c.startLedger()
	disk, err := store.OpenPebble(c.data, logr.Discard())
	testenv.Check(c, err)
	defer disk.Close()
	_, err = store.Read(c.Context(), disk, tenant, store.Head{}, func(record store.Record) error {
		var batch journalv1.Batch
		err := proto.Unmarshal(record.Payload, &batch)
		entries = append(entries, batch.Entries...)
		return err
	})
	testenv.Check(c, err)
	return entries
}
