pod:
  metadata:
    annotations:
      irbudget.dev/capture: Proxy
      irbudget.dev/seal: a4005aec49ad9345eb5c4ab0d2977a70a5a214b392c3acb3fa40747b0928d9b9
    labels:
      release: canary
    name: p
  spec:
    containers:
    - env:
      - name: SSL_CERT_FILE
        value: /var/run/irbudget/trust/ca-bundle.pem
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
      - name: HTTP_PROXY
        value: http://127.0.0.1:17421
      - name: HTTPS_PROXY
        value: http://127.0.0.1:17421
      - name: http_proxy
        value: http://127.0.0.1:17421
      - name: https_proxy
        value: http://127.0.0.1:17421
      - name: NODE_USE_ENV_PROXY
        value: "1"
      - name: JAVA_TOOL_OPTIONS
        value: -Djavax.net.ssl.trustStore="/var/run/irbudget/trust/truststore.p12"
          -Djavax.net.ssl.trustStoreType=PKCS12 -Dhttp.proxyHost=127.0.0.1 -Dhttp.proxyPort=17421
          -Dhttps.proxyHost=127.0.0.1 -Dhttps.proxyPort=17421
      - name: NO_PROXY
        value: localhost,127.0.0.1,::1
      - name: no_proxy
        value: localhost,127.0.0.1,::1
      - name: IRBUDGET_URL
        value: http://127.0.0.1:17421/irbudget
      image: agent
      name: agent
      volumeMounts:
      - mountPath: /var/run/irbudget/trust
        name: irbudget-trust
        readOnly: true
    ephemeralContainers:
    - env:
      - name: SSL_CERT_FILE
        value: /var/run/irbudget/trust/ca-bundle.pem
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
      - name: HTTP_PROXY
        value: http://127.0.0.1:17421
      - name: HTTPS_PROXY
        value: http://127.0.0.1:17421
      - name: http_proxy
        value: http://127.0.0.1:17421
      - name: https_proxy
        value: http://127.0.0.1:17421
      - name: NODE_USE_ENV_PROXY
        value: "1"
      - name: JAVA_TOOL_OPTIONS
        value: -Djavax.net.ssl.trustStore="/var/run/irbudget/trust/truststore.p12"
          -Djavax.net.ssl.trustStoreType=PKCS12 -Dhttp.proxyHost=127.0.0.1 -Dhttp.proxyPort=17421
          -Dhttps.proxyHost=127.0.0.1 -Dhttps.proxyPort=17421
      - name: NO_PROXY
        value: localhost,127.0.0.1,::1
      - name: no_proxy
        value: localhost,127.0.0.1,::1
      - name: IRBUDGET_URL
        value: http://127.0.0.1:17421/irbudget
      image: tools
      name: debugger
      volumeMounts:
      - mountPath: /var/run/irbudget/trust
        name: irbudget-trust
        readOnly: true
    initContainers:
    - args:
      - --captured=false
      - --ledger=https://ledger.test:7420
      - --ledger-address=192.0.2.1:7420
      - --ledger-replicas=replicas.test:7420
      - --observe=false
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
  status:
    initContainerStatuses:
    - name: irbudget-sidecar
      state:
        running: {}
