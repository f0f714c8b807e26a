# An observed pod keeps its privileges and its own variables.
namespaceLabels: {irbudget.dev/govern: observe}
pod:
  metadata: {name: p}
  spec:
    containers:
      - name: agent
        image: agent
        securityContext: {privileged: true}
        env: [{name: SSL_CERT_FILE, value: /own.pem}]
