# The chart's values allow host aliases and more volumes. The sidecar is told the aliases.
allowCustomDNS: true
allowedVolumes: [nfs, csi/allowed.test]
namespaceLabels: {irbudget.dev/govern: enabled, irbudget.dev/capture: Proxy}
pod:
  metadata: {name: p}
  spec:
    hostAliases: [{ip: 192.0.2.7, hostnames: [tool.test]}]
    volumes:
      - {name: shared, nfs: {server: files.test, path: /}}
      - {name: inline, csi: {driver: allowed.test}}
    containers:
      - {name: agent, image: agent}
