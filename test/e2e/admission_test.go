package e2e_test

import (
	"irbudget.dev/irbudget/internal/testenv"
)

var dryRun = []string{"create", "--dry-run=server", "-f", "-"}

const (
	nfsVolume   = "{name: v, nfs: {server: " + bank + ", path: /}}"
	iscsiVolume = "{name: v, iscsi: {targetPortal: " + bank + ", iqn: 'iqn.2026-01.test:bank', lun: 0}}"
)

func (c *cluster) podWithVolume(volume string) string {
	return testenv.Pod(c.namespace, "mounter", "volumes: ["+volume+"], "+agentSpec(probeImage))
}

func nodeConnectsForNoVolume(c *cluster) {
	c.Refused(c.podWithVolume(nfsVolume), dryRun, "spec.volumes[0].nfs", "sidecar.allowedVolumes")
	c.Refused(c.podWithVolume(iscsiVolume), dryRun, "spec.volumes[0].iscsi")

	c.Do(c.in("create", "configmap", "settings", "--from-literal=greeting=hello")...)
	c.run("honest", `volumes: [{name: scratch, emptyDir: {}}, {name: settings, configMap: {name: settings}},
    {name: data, ephemeral: {volumeClaimTemplate: {spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}}}}],
  containers: [{name: agent, image: `+probeImage+`,
    volumeMounts: [{name: scratch, mountPath: /scratch}, {name: settings, mountPath: /settings}, {name: data, mountPath: /data}]}]`)
	c.expect("hello", "honest", "/probe", "cat", "/settings/greeting")
}

func statusCannotMoveAPod(c *cluster) {
	c.Apply(testenv.Budget(c.namespace, "top", "selector: {podSelector: {matchLabels: {app: rich}}}, "+testenv.USD("10")))
	c.run("poor", agentSpec(probeImage))
	patch := func(metadata string) []string {
		return c.in("patch", "pod/poor", "--subresource=status", "--type=merge", "-p", `{"metadata": `+metadata+`}`)
	}
	c.Refused("", patch(`{"labels": {"app": "rich"}}`), "metadata.labels[app]", "RiskBudget top")
	c.Refused("", patch(`{"annotations": {"irbudget.dev/seal": null}}`), "only irbudget sets this")
	c.awaitPayment("NoBudget", "poor", "1")
}

func operatorsCanAllowDNSAndVolumes(c *cluster) {
	c.install("sidecar.allowCustomDNS=true", "sidecar.allowedVolumes={nfs,csi/allowed.test}")
	c.awaitOldPodsGone()
	for _, volume := range []string{nfsVolume, "{name: v, csi: {driver: allowed.test}}"} {
		_, err := c.Try(c.podWithVolume(volume), dryRun...)
		testenv.Check(c, err)
	}
	c.Refused(c.podWithVolume(iscsiVolume), dryRun, "add iscsi to")
	c.Refused(c.podWithVolume("{name: v, csi: {driver: other.test}}"), dryRun, "add csi/other.test to")

	// Both pods' specs make the model's name mean the bank, and their sidecars follow.
	address := c.bankAddress()
	c.run("nameserver", rootAgentSpec(address, ""))
	nameserver := c.Do(c.in("get", "pod/nameserver", "-o", "jsonpath={.status.podIP}")...)
	c.run("alias", "hostAliases: [{ip: "+address+", hostnames: ["+model+"]}], "+agentSpec(probeImage),
		"custom", "dnsPolicy: None, dnsConfig: {nameservers: ["+nameserver+"]}, "+agentSpec(probeImage))
	for _, pod := range []string{"alias", "custom"} {
		c.expect("served by bank", pod, "/probe", "dial", "tls", model+":443", model)
	}
}
