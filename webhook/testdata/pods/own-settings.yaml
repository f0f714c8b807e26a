# irbudget's containers go first. The pod keeps its Java options, its user, and a field that the webhook does not know.
pod:
  metadata: {name: p}
  spec:
    serviceAccountName: buyer
    securityContext: {runAsUser: 1000}
    initContainers:
      - name: setup
        image: agent
        futureField: kept
        env: [{name: JAVA_TOOL_OPTIONS, valueFrom: {configMapKeyRef: {name: java, key: options}}}]
    containers:
      - name: agent
        image: agent
        securityContext: {capabilities: {drop: [ALL], add: [NET_BIND_SERVICE]}}
        env: [{name: JAVA_TOOL_OPTIONS, value: -Xmx1g}, {name: SSL_CERT_FILE, value: /own.pem}]
