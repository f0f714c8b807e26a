pod:
  metadata:
    annotations:
      irbudget.dev/capture: Redirect
      irbudget.dev/seal: faeee385135092debb7797e6fa97ab16cb4c1313fa4a29e726961ff8ab6c2e0c
    name: p
  spec:
    containers:
    - env:
      - name: SSL_CERT_FILE
        value: /own.pem
      - name: REQUESTS_CA_BUNDLE
        value: /var/run/irbudget/trust/ca-bundle.pem
      - name: CURL_CA_BUNDLE
        value: /var/run/irbudget/trust/ca-bundle.pem
      - name: AWS_CA_BUNDLE
        value: /var/run/irbudget/trust/ca-bundle.pem
      - name: GRPC_DEFAULT_SSL_ROOTS_FILE_PATH
        value: /var/run/irbudget/trust/ca-bundle.pem
      - name: GIT_SSL_CAINFO
        value: /var/run/irbudget/trust/ca-bundle.pem
      - name: NODE_EXTRA_CA_CERTS
        value: /var/run/irbudget/trust/ca-bundle.pem
      - name: JAVA_TOOL_OPTIONS
        value: -Djavax.net.ssl.trustStore="/var/run/irbudget/trust/truststore.p12"
          -Djavax.net.ssl.trustStoreType=PKCS12
      - name: IRBUDGET_URL
        value: http://127.0.0.1:17421/irbudget
      image: agent
      name: agent
      securityContext:
        privileged: true
      volumeMounts:
      - mountPath: /var/run/irbudget/trust
        name: irbudget-trust
        readOnly: true
    initContainers:
    - args:
      - --install-capture
      - --observe=true
      command:
      - /sidecar
      image: irbudget:test
      imagePullPolicy: IfNotPresent
      name: irbudget-capture
      resources: {}
      securityContext:
        allowPrivilegeEscalation: false
        capabilities:
          add:
          - NET_ADMIN
          drop:
          - ALL
        readOnlyRootFilesystem: true
        runAsGroup: 0
        runAsNonRoot: false
        runAsUser: 0
        seccompProfile:
          type: RuntimeDefault
      terminationMessagePath: /dev/termination-log
      terminationMessagePolicy: FallbackToLogsOnError
      volumeMounts:
      - mountPath: /var/run/irbudget/state
        name: irbudget-state
    - args:
      - --captured=true
      - --ledger=https://ledger.test:7420
      - --ledger-address=192.0.2.1:7420
      - --ledger-replicas=replicas.test:7420
      - --observe=true
      command:
      - /sidecar
      env:
      - name: IRBUDGET_LEDGER_CA
        value: the ledger's authority
      - name: IRBUDGET_EXTRA_ROOTS
        value: the extra roots
      - name: IRBUDGET_CLUSTER_CA
        value: the cluster's authority
      image: irbudget:test
      imagePullPolicy: IfNotPresent
      name: irbudget-sidecar
      resources: {}
      restartPolicy: Always
      securityContext:
        allowPrivilegeEscalation: false
        capabilities:
          drop:
          - ALL
        readOnlyRootFilesystem: true
        runAsGroup: 17421
        runAsNonRoot: true
        runAsUser: 17421
        seccompProfile:
          type: RuntimeDefault
      startupProbe:
        failureThreshold: 600
        httpGet:
          path: /readyz
          port: 17423
          scheme: HTTP
        periodSeconds: 1
        timeoutSeconds: 3
      terminationMessagePath: /dev/termination-log
      terminationMessagePolicy: FallbackToLogsOnError
      volumeMounts:
      - mountPath: /var/run/irbudget/trust
        name: irbudget-trust
      - mountPath: /var/run/irbudget/state
        name: irbudget-state
      - mountPath: /var/run/irbudget/identity
        name: irbudget-identity
        readOnly: true
      - mountPath: /var/run/irbudget/credentials
        name: irbudget-credentials
        readOnly: true
    serviceAccountName: default
    volumes:
    - emptyDir:
        medium: Memory
      name: irbudget-trust
    - emptyDir:
        medium: Memory
      name: irbudget-state
    - name: irbudget-identity
      projected:
        defaultMode: 420
        sources:
        - serviceAccountToken:
            audience: irbudget.dev/ledger
            expirationSeconds: 3600
            path: token
    - name: irbudget-credentials
      secret:
        defaultMode: 420
        optional: true
        secretName: irbudget-credentials
