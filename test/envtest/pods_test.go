package envtest_test

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"irbudget.dev/irbudget/internal/testenv"
)

var dryRun = []string{"create", "--dry-run=server", "-o", "json", "-f", "-"}

func (c *cluster) admitted(manifest string) *corev1.Pod {
	c.Helper()
	out, err := c.Try(manifest, dryRun...)
	testenv.Check(c, err)
	var pod corev1.Pod
	_, object, _ := strings.Cut(out, "{\n") // warnings may come first
	testenv.Check(c, json.Unmarshal([]byte("{"+object), &pod))
	return &pod
}

func names(containers []corev1.Container) string {
	var all []string
	for _, c := range containers {
		all = append(all, c.Name)
	}
	return strings.Join(all, " ")
}

func variable(c corev1.Container, name string) string {
	if i := slices.IndexFunc(c.Env, func(v corev1.EnvVar) bool { return v.Name == name }); i >= 0 {
		return c.Env[i].Value
	}
	return ""
}

func injectionIsIdempotent(c *cluster, namespace string) {
	const spec = `automountServiceAccountToken: false, initContainers: [{name: setup, image: agent}],
  containers: [{name: agent, image: agent,
    env: [{name: JAVA_TOOL_OPTIONS, value: -Xmx1g}, {name: SSL_CERT_FILE, value: /own.pem}]}]`
	first := c.admitted(testenv.Pod(namespace, "p", spec))
	agent := first.Spec.Containers[0]
	if names(first.Spec.InitContainers) != "irbudget-capture irbudget-sidecar setup" ||
		!strings.HasPrefix(variable(agent, "JAVA_TOOL_OPTIONS"), "-Xmx1g -Djavax") ||
		variable(agent, "SSL_CERT_FILE") != variable(first.Spec.InitContainers[2], "REQUESTS_CA_BUNDLE") {
		c.Fatalf("injected as %+v", first.Spec)
	}

	// A copy, as from a backup, is brought back to the same pod even if its sidecar was edited.
	tampered := first.DeepCopy()
	tampered.Spec.InitContainers[1].Args = []string{"--observe"}
	slices.Reverse(tampered.Spec.InitContainers)
	tampered.Spec.Volumes[1].EmptyDir.Medium = ""
	for _, pod := range []*corev1.Pod{first, tampered} {
		manifest, err := json.Marshal(pod)
		testenv.Check(c, err)
		if again := c.admitted(string(manifest)); !reflect.DeepEqual(again.Spec, first.Spec) {
			c.Errorf("injected again as %+v", again.Spec)
		}
	}

	c.Apply(testenv.Namespace("watched", "irbudget.dev/govern: observe") +
		testenv.Namespace("misspelled", "irbudget.dev/govern: 'true'") +
		testenv.Namespace("opted-out", "irbudget.dev/govern: disabled"))
	observed := c.admitted(testenv.Pod("watched", "p", spec)).Spec.Containers[0]
	if observed.SecurityContext != nil || variable(observed, "SSL_CERT_FILE") != "/own.pem" {
		c.Errorf("an observed container became %+v", observed)
	}
	for _, pod := range []string{testenv.Pod("watched", "p", "hostNetwork: true, "+spec), testenv.Pod("opted-out", "p", spec)} {
		if got := names(c.admitted(pod).Spec.InitContainers); got != "setup" {
			c.Errorf("%s got the init containers %s", pod, got)
		}
	}
	c.Refused(testenv.Pod("misspelled", "p", spec), dryRun, "must be enabled, observe or disabled")
}

func podsThatCouldGetRoundAreRefused(c *cluster, namespace string) {
	pod := func(spec string) string { return spec + ", containers: [{name: a, image: a}]" }
	container := func(fields string) string { return "containers: [{name: a, image: a, " + fields + "}]" }
	security := func(fields string) string { return container("securityContext: {" + fields + "}") }
	volume := func(fields string) string { return pod("volumes: [{" + fields + "}]") }
	projected := func(source string) string { return volume("name: v, projected: {sources: [{" + source + "}]}") }
	const at = "spec.containers[0]."
	for spec, field := range map[string]string{
		pod("hostNetwork: true"):                              "spec.hostNetwork",
		pod("hostPID: true"):                                  "spec.hostPID",
		pod("hostIPC: true"):                                  "spec.hostIPC",
		pod("shareProcessNamespace: true"):                    "spec.shareProcessNamespace",
		pod("securityContext: {runAsUser: 17421}"):            "spec.securityContext.runAsUser",
		pod("securityContext: {runAsGroup: 17421}"):           "spec.securityContext.runAsGroup",
		pod("securityContext: {fsGroup: 17421}"):              "spec.securityContext.fsGroup",
		pod("securityContext: {supplementalGroups: [17421]}"): "spec.securityContext.supplementalGroups",
		pod("hostAliases: [{ip: 127.0.0.1, hostnames: [a]}]"): "spec.hostAliases",
		pod("dnsConfig: {nameservers: [127.0.0.1]}"):          "spec.dnsConfig.nameservers",

		security("runAsUser: 17421"):                     at + "securityContext.runAsUser",
		security("runAsGroup: 17421"):                    at + "securityContext.runAsGroup",
		security("privileged: true"):                     at + "securityContext.privileged",
		security("allowPrivilegeEscalation: true"):       at + "securityContext.allowPrivilegeEscalation",
		security("capabilities: {add: [NET_ADMIN]}"):     at + "securityContext.capabilities.add[0]",
		security("capabilities: {add: [KILL, net_raw]}"): at + "securityContext.capabilities.add[1]",
		security("capabilities: {add: [CAP_SETUID]}"):    at + "securityContext.capabilities.add[0]",
		security("capabilities: {add: [SETGID]}"):        at + "securityContext.capabilities.add[0]",
		security("capabilities: {add: [CAP_SYS_ADMIN]}"): at + "securityContext.capabilities.add[0]",
		security("capabilities: {add: [ALL]}"):           at + "securityContext.capabilities.add[0]",

		pod("initContainers: [{name: i, image: a, securityContext: {privileged: true}}]"): "spec.initContainers[2].securityContext.privileged",
		pod("initContainers: [{name: irbudget-sidecar, image: mine}]"):                    "spec.initContainers[0].name",
		"containers: [{name: irbudget-sidecar, image: mine}]":                             at + "name",

		volume("name: v, hostPath: {path: /}"):                                     "spec.volumes[0].hostPath",
		volume("name: irbudget-state, emptyDir: {}"):                               "spec.volumes[0].name",
		volume("name: v, secret: {secretName: irbudget-credentials}"):              "spec.volumes[0].secret.secretName",
		projected("secret: {name: irbudget-credentials}"):                          "spec.volumes[0].projected.sources[0].secret",
		projected("serviceAccountToken: {path: t, audience: irbudget.dev/ledger}"): "serviceAccountToken.audience",

		container("volumeMounts: [{name: irbudget-state, mountPath: /s}]"):                    at + "volumeMounts[0]",
		container("volumeMounts: [{name: irbudget-identity, mountPath: /s, subPath: token}]"): at + "volumeMounts[0]",
		container("volumeMounts: [{name: irbudget-trust, mountPath: /s}]"):                    at + "volumeMounts[0].readOnly",
		container("envFrom: [{secretRef: {name: irbudget-credentials}}]"):                     at + "envFrom[0].secretRef",
		container("livenessProbe: {httpGet: {host: tool, port: 80}}"):                         at + "livenessProbe.httpGet.host",
		container("lifecycle: {postStart: {httpGet: {host: tool, port: 80}}}"):                at + "lifecycle.postStart.httpGet.host",

		container("env: [{name: K, valueFrom: {secretKeyRef: {name: irbudget-credentials, key: k}}}]"): at + "env[0].valueFrom.secretKeyRef",
	} {
		c.Refused(testenv.Pod(namespace, "p", spec), dryRun, field)
	}

	onlyHarmlessVolumesAreAdmitted(c, namespace)

	// With no injection before it, the validator believes only its own seal.
	genuine := c.admitted(testenv.Pod(namespace, "p", pod("restartPolicy: Never")))
	forged := genuine.DeepCopy()
	forged.Spec.InitContainers[1].Image = "mine"
	for _, p := range []*corev1.Pod{genuine, forged} {
		p.Labels["unmutated"] = "true"
	}
	const skipUnmutated = `{"webhooks": [{"name": "enforced.pods.irbudget.dev",
  "objectSelector": {"matchExpressions": [{"key": "unmutated", "operator": "DoesNotExist"}]}}]}`
	c.Do("patch", "mutatingwebhookconfiguration/irbudget", "-p", skipUnmutated)
	manifests := map[*corev1.Pod]string{}
	for _, p := range []*corev1.Pod{genuine, forged} {
		manifest, err := json.Marshal(p)
		testenv.Check(c, err)
		manifests[p] = string(manifest)
	}
	c.Await("exactly as it injected them", "create", "--dry-run=server", "-f", writeFile(c.T, c.TempDir()+"/pod.json", manifests[forged]))
	c.admitted(manifests[genuine])
}

func updatesCannotGetRound(c *cluster, namespace string) {
	c.Apply(testenv.Budget(namespace, "top", "selector: {podSelector: {matchLabels: {workflow: rich}}}"))
	c.Apply(testenv.Pod(namespace, "p", "containers: [{name: a, image: a}]"))
	in := func(args ...string) []string { return append(args, "-n", namespace) }
	c.Refused("", in("label", "pod/p", "workflow=rich"), "metadata.labels[workflow]", "RiskBudget top")
	c.Refused("", in("set", "image", "pod/p", "irbudget-sidecar=mine"), "spec.initContainers[1].image")
	c.Refused("", in("annotate", "pod/p", "irbudget.dev/seal-"), "metadata.annotations[irbudget.dev/seal]")
	c.Refused("", in("debug", "p", "--image=a", "--profile=netadmin"), "spec.ephemeralContainers[0].securityContext.capabilities.add")
	c.Refused("", in("debug", "p", "--image=a", "--profile=baseline", "--target=irbudget-sidecar"),
		"spec.ephemeralContainers[0].targetContainerName")
	c.Do(in("label", "pod/p", "release=canary")...)
	c.Do(in("set", "image", "pod/p", "a=b")...)

	debug := in("debug", "p", "--image=a", "--profile=baseline")
	c.Refused("", debug, "add it once irbudget-sidecar is running")
	const running = `{"status": {"initContainerStatuses": [{"name": "irbudget-sidecar", "state": {"running": {}}}]}}`
	c.Do(in("patch", "pod/p", "--subresource=status", "-p", running)...)
	c.Do(debug...)

	subresourcesCannotMoveAPod(c, namespace)
	bindingsCannotMoveAPod(c, namespace)
}

// Each of these changes to the pod p is refused with its phrase.
var forbiddenMetadata = map[string]string{
	`"labels": {"workflow": "rich"}`:                   "metadata.labels[workflow]",
	`"annotations": {"irbudget.dev/seal": ""}`:         "metadata.annotations[irbudget.dev/seal]",
	`"annotations": {"irbudget.dev/capture": "Proxy"}`: "metadata.annotations[irbudget.dev/capture]",
}

func subresourcesCannotMoveAPod(c *cluster, namespace string) {
	patch := func(subresource, metadata string) []string {
		return []string{"patch", "pod/p", "-n", namespace, "--subresource", subresource, "-p", `{"metadata": {` + metadata + `}}`}
	}
	read := []string{"get", "pod/p", "-n", namespace, "-o", "jsonpath={.metadata.labels} {.metadata.annotations}"}
	before := c.Do(read...)
	for metadata, phrase := range forbiddenMetadata {
		c.Refused("", patch("status", metadata), phrase)
		// The API server itself drops such a change from these.
		c.Do(patch("resize", metadata)...)
		c.Do(patch("ephemeralcontainers", metadata)...)
	}
	if after := c.Do(read...); after != before {
		c.Errorf("the pod's metadata changed from\n%s\nto\n%s", before, after)
	}
	c.Do(patch("status", `"labels": {"release": "stable"}, "annotations": {"cni.test/address": "192.0.2.1"}`)...)
}

func bindingsCannotMoveAPod(c *cluster, namespace string) {
	binding := func(metadata string) string {
		return `{"apiVersion": "v1", "kind": "Binding", "target": {"kind": "Node", "name": "n"}, "metadata": {"name": "p", ` + metadata + `}}`
	}
	post := func(path string) []string {
		return []string{"create", "--raw", "/api/v1/namespaces/" + namespace + path, "-f", "-"}
	}
	for metadata, phrase := range forbiddenMetadata {
		c.Refused(binding(metadata), post("/pods/p/binding?dryRun=All"), phrase)
		c.Refused(binding(metadata), post("/bindings?dryRun=All"), phrase)
	}
	// Some schedulers copy all of a pod's annotations into its binding.
	annotations := c.Do("get", "pod/p", "-n", namespace, "-o", "jsonpath={.metadata.annotations}")
	_, err := c.Try(binding(`"labels": {"rack": "7"}, "annotations": `+annotations), post("/pods/p/binding")...)
	testenv.Check(c, err)
}

func onlyHarmlessVolumesAreAdmitted(c *cluster, namespace string) {
	pod := func(namespace, kind, source string) string {
		return testenv.Pod(namespace, "p", "volumes: [{name: v, "+kind+": {"+source+"}}], containers: [{name: a, image: a}]")
	}
	c.Apply(testenv.Namespace("watched", "irbudget.dev/govern: observe"))
	for kind, source := range map[string]string{
		"nfs":        "server: tool, path: /",
		"iscsi":      "targetPortal: tool, iqn: 'iqn.2026-01.test:tool', lun: 0",
		"cephfs":     "monitors: [tool]",
		"rbd":        "monitors: [tool], image: i",
		"glusterfs":  "endpoints: tool, path: p",
		"azureFile":  "secretName: s, shareName: s",
		"gitRepo":    "repository: 'https://tool/pay'",
		"flexVolume": "driver: d",
		"csi":        "driver: nfs.csi.k8s.io",
	} {
		c.Refused(pod(namespace, kind, source), dryRun, "spec.volumes[0]."+kind, "sidecar.allowedVolumes")
		c.admitted(pod("watched", kind, source))
	}
	for kind, source := range map[string]string{
		"emptyDir":              "",
		"configMap":             "name: m",
		"secret":                "secretName: s",
		"downwardAPI":           "",
		"projected":             "sources: [{configMap: {name: m}}]",
		"persistentVolumeClaim": "claimName: c",
		"ephemeral":             "volumeClaimTemplate: {spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}}",
		"image":                 "reference: weights",
	} {
		c.admitted(pod(namespace, kind, source))
	}
}
