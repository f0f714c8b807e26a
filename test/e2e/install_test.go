package e2e_test

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"

	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/testenv"
)

func editRoleCannotChangeBudgets(c *cluster) {
	for user, role := range map[string]string{"developer": "edit", "owner": "admin", "risk": "irbudget-editor"} {
		c.Do(c.in("create", "rolebinding", user, "--clusterrole", role, "--user", user)...)
	}
	budget := testenv.Budget(c.namespace, "top", testenv.USD("1"))
	for _, user := range []string{"developer", "owner"} {
		c.Await("^yes", c.in("auth", "can-i", "list", "riskbudgets", "--as", user)...)
		c.Refused(budget, []string{"create", "-f", "-", "--as", user}, "forbidden")
		c.Refused("", []string{"label", "namespace", c.namespace, "irbudget.dev/govern=observe", "--as", user}, "forbidden")
	}
	_, err := c.Try(budget, "apply", "-f", "-", "--as", "risk")
	testenv.Check(c, err)
}

func onlyGovernedPodsWaitForTheWebhook(c *cluster) {
	c.budget("10")
	c.run("running", agentSpec(probeImage))
	c.Apply(testenv.Pod(c.namespace, "pending", "nodeSelector: {topology.kubernetes.io/zone: e2e}, "+agentSpec(probeImage)))
	c.Do("label", "namespace", system, "irbudget.dev/govern=enabled")
	c.Apply(testenv.Namespace("e2e-watched", "irbudget.dev/govern: observe"))
	c.Do("scale", "deployment/irbudget-webhook", "-n", system, "--replicas=0")
	c.Do("wait", "--for=delete", "pods", "-l", "app.kubernetes.io/component=webhook", "-n", system, "--timeout=90s")

	c.Refused(testenv.Pod(c.namespace, "new", agentSpec(probeImage)), []string{"create", "-f", "-"}, "failed calling webhook")
	c.expect("served by bank", "running", pay(1, "1")...)

	// The scheduler binds a pod, and the kubelet reports on it, without the webhook.
	c.Do("label", "nodes", "--all", "--overwrite", "topology.kubernetes.io/zone=e2e")
	c.Do(c.in("wait", "--for=condition=Ready", "pod/pending", "--timeout=90s")...)
	// So does a network plugin that annotates the pod.
	c.Do(c.in("patch", "pod/pending", "--subresource=status", "-p", `{"metadata": {"annotations": {"cni.test/address": "192.0.2.1"}}}`)...)
	c.Do("label", "nodes", "--all", "topology.kubernetes.io/zone-")

	for _, namespace := range []string{"default", "e2e-watched"} {
		c.Apply(testenv.Pod(namespace, "e2e-other", agentSpec(probeImage)))
		c.Do("wait", "--for=condition=Ready", "pod/e2e-other", "-n", namespace, "--timeout=90s")
		c.Do("delete", "pod/e2e-other", "-n", namespace, "--wait=false")
	}
	c.Do("scale", "deployment/irbudget-webhook", "-n", system, "--replicas=2")
	c.Do("rollout", "status", "deployment/irbudget-webhook", "-n", system, "--timeout=90s")
	// kube-proxy follows a moment later.
	testenv.Eventually(c, func() error {
		_, err := c.Try(testenv.Pod(c.namespace, "new", agentSpec(probeImage)), "create", "--dry-run=server", "-f", "-")
		return err
	})
	c.Do("label", "namespace", system, "irbudget.dev/govern-")
	c.Do("delete", "namespace", "e2e-watched", "--wait=false")
}

func injectionSurvivesUpgradeAndRotation(c *cluster) {
	c.budget("10")
	c.run("old", agentSpec(probeImage))
	var stop atomic.Bool
	var injecting sync.WaitGroup
	var failures error
	injected := 0
	// kubectl is too slow to meet a replica at the moment when it stops.
	ctrllog.SetLogger(logr.Discard())
	api, err := kube.Connect()
	testenv.Check(c, err)
	injecting.Go(func() {
		for !stop.Load() {
			pod := &corev1.Pod{
				ObjectMeta: metav1.ObjectMeta{Namespace: c.namespace, Name: "new"},
				Spec:       corev1.PodSpec{Containers: []corev1.Container{{Name: "agent", Image: probeImage}}},
			}
			err := api.Create(c.Context(), pod, client.DryRunAll)
			failures = errors.Join(failures, err)
			injected++
			time.Sleep(10 * time.Millisecond)
		}
	})
	defer func() {
		stop.Store(true)
		injecting.Wait()
		if failures != nil {
			c.Errorf("of %d injections, these failed:\n%v", injected, failures)
		}
		c.Logf("%d injections", injected)
	}()

	// While this rolls out, the replicas inject different sidecars.
	c.install("certificates.lifetime=30s", "sidecar.resources.limits.memory=200Mi", "image.pullPolicy=Never")
	processes := func() string {
		const ids = "jsonpath={.items[*].status.containerStatuses[*].containerID} {.items[*].status.initContainerStatuses[*].containerID}"
		return c.Do("get", "pods", "-n", system, "-o", ids)
	}
	c.awaitOldPodsGone()
	before := processes()
	// Every certificate from before this wait has expired after it.
	time.Sleep(32 * time.Second)
	c.run("young", agentSpec(probeImage))
	c.awaitPayment("served by bank", "old", "1")
	c.expect("served by bank", "young", pay(1, "1")...)
	if after := processes(); after != before {
		c.Errorf("the processes were restarted:\n%s\n%s", before, after)
	}
}

func uninstallKeepsEverything(c *cluster) {
	c.budget("10")
	c.run("a", agentSpec(probeImage))
	c.expect("served by bank", "a", pay(1, "7")...)
	c.awaitCommitted("7")
	output(c.T, "helm", "uninstall", "irbudget", "-n", system, "--wait", "--cascade", "foreground")
	c.Do(c.in("get", "riskbudget/top", "effectclass/e2e-pay")...)
	c.Await("^Bound$", "get", "pvc/irbudget-ledger", "-n", system, "-o", "jsonpath={.status.phase}")
	c.expect("LedgerUnavailable", "a", pay(1, "1")...)
	c.expect("served by bank", "a", "/probe", "http", "1", "GET", "https://"+bank+"/")

	c.install()
	c.awaitPayment(`"BudgetExceeded".*"free":"3"`, "a", "4")
}

func lostVolumeDoesNotRefill(c *cluster) {
	c.budget("10")
	c.run("a", agentSpec(probeImage))
	c.expect("served by bank", "a", pay(1, "10")...)
	c.awaitCommitted("10")
	before := c.effects()
	c.Do("delete", "deployment/irbudget-manager", "pvc/irbudget-ledger", "-n", system)
	c.irbudget("", "problem +The ledger cannot be read", "doctor", "-n", c.namespace)
	c.install()
	c.awaitPayment("HistoryLost", "a", "1")
	if after := c.effects(); after != before {
		c.Errorf("%d calls passed on the new volume", after-before)
	}
	c.acceptGap()
	c.awaitPayment("served by bank", "a", "1")
}
