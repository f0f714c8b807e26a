# The node would connect for these, past the sidecar.
pod:
  metadata: {name: p}
  spec:
    containers:
      - name: agent
        image: agent
        livenessProbe: {httpGet: {host: tool.test, port: 80}}
        lifecycle: {preStop: {httpGet: {host: tool.test, port: 80}}}
      - name: other
        image: agent
        startupProbe: {tcpSocket: {host: tool.test, port: 80}}
    volumes:
      - {name: node, hostPath: {path: /}}
      - {name: shared, nfs: {server: tool.test, path: /}}
