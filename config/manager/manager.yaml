# Generated from charts/irbudget by make generate. Do not edit.
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: irbudget-ledger
  namespace: "irbudget-system"
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: manager}
  annotations: {helm.sh/resource-policy: keep}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 10Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: irbudget-ledger
  namespace: "irbudget-system"
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: manager}
spec:
  selector: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: manager}
  # A lone ledgerd refuses charged calls until it is ready, and serves classes meanwhile.
  publishNotReadyAddresses: true
  ports: [{name: ledger, port: 7420, targetPort: 7420}, {name: operators, port: 7421, targetPort: 7421}]
---
# Sidecars look this up, to prefer one replica for each tenant.
apiVersion: v1
kind: Service
metadata:
  name: irbudget-ledger-replicas
  namespace: "irbudget-system"
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: manager}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: manager}
  ports: [{name: ledger, port: 7420, targetPort: 7420}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: irbudget-manager
  namespace: "irbudget-system"
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: manager}
spec:
  replicas: 1
  # The volume has one writer.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: manager}
  template:
    metadata:
      labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: manager}
    spec:
      serviceAccountName: irbudget-manager
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      nodeSelector: {"kubernetes.io/os":"linux"}
      initContainers:
        - name: ledgerd
          restartPolicy: Always
          image: "irbudget:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          command: [/ledgerd]
          args:
            - --namespace=irbudget-system
            - --data=/data/ledger
            - --reservation-timeout=5m
            - --metrics-listen=:7422
            - --retention=90d
            - --retention-size=5Gi
          env:
            - {name: OTEL_EXPORTER_OTLP_ENDPOINT, value: ""}
          ports: [{name: ledger, containerPort: 7420}, {name: operators, containerPort: 7421}, {name: ledger-metrics, containerPort: 7422}]
          startupProbe: {httpGet: {path: /healthz, port: ledger, scheme: HTTPS}, periodSeconds: 1, failureThreshold: 600}
          livenessProbe: {httpGet: {path: /healthz, port: ledger, scheme: HTTPS}, timeoutSeconds: 5}
          resources: {"limits":{"memory":"1Gi"},"requests":{"cpu":"100m","memory":"128Mi"}}
          volumeMounts: [{name: data, mountPath: /data}]
      containers:
        - name: manager
          image: "irbudget:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          command: [/manager]
          args:
            - --namespace=irbudget-system
            - --ledger=localhost:7420
            - --leader-elect=false
            - --metrics-listen=:8080
            - --status-interval=2s
            - "--trusted-keys="
          ports: [{name: health, containerPort: 8081}, {name: metrics, containerPort: 8080}]
          startupProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 1, failureThreshold: 600}
          readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 5, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /healthz, port: health}, timeoutSeconds: 5}
          resources: {"limits":{"memory":"512Mi"},"requests":{"cpu":"50m","memory":"64Mi"}}
          volumeMounts: [{name: identity, mountPath: /var/run/irbudget/identity, readOnly: true}]
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: "irbudget-ledger"}
        - name: identity
          projected:
            sources: [{serviceAccountToken: {audience: irbudget.dev/ledger, path: token, expirationSeconds: 3600}}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: irbudget-webhook
  namespace: "irbudget-system"
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
---
apiVersion: v1
kind: Service
metadata:
  name: irbudget-webhook
  namespace: "irbudget-system"
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
spec:
  selector: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
  ports: [{name: webhook, port: 443, targetPort: webhook}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: irbudget-webhook
  namespace: "irbudget-system"
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
spec:
  replicas: 2
  strategy: {type: RollingUpdate, rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  selector:
    matchLabels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
  template:
    metadata:
      labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
    spec:
      serviceAccountName: irbudget-webhook
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      nodeSelector: {"kubernetes.io/os":"linux"}
      topologySpreadConstraints:
        - {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway, labelSelector: {matchLabels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}}}
        - {maxSkew: 1, topologyKey: topology.kubernetes.io/zone, whenUnsatisfiable: ScheduleAnyway, labelSelector: {matchLabels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}}}
      containers:
        - name: webhook
          image: "irbudget:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          command: [/manager]
          args:
            - --namespace=irbudget-system
            - --webhook-listen=:9443
            - --metrics-listen=:8080
            - --webhook-drain=8s
            - --certificate-lifetime=2160h
            - --sidecar-image=$(SIDECAR_IMAGE)
            - --sidecar-pull-policy=IfNotPresent
            - '--sidecar-resources={"limits":{"memory":"256Mi"},"requests":{"cpu":"10m","memory":"32Mi"}}'
            - --allow-custom-dns=false
            - --allow-self-approval=false
            - "--trusted-keys="
          env:
            - {name: SIDECAR_IMAGE, value: "irbudget:0.1.0"}
          ports: [{name: webhook, containerPort: 9443}, {name: health, containerPort: 8081}, {name: metrics, containerPort: 8080}]
          startupProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 1, failureThreshold: 600}
          readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 5, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /healthz, port: health}, timeoutSeconds: 5}
          resources: {"limits":{"memory":"256Mi"},"requests":{"cpu":"20m","memory":"48Mi"}}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: irbudget-manager
  namespace: "irbudget-system"
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: manager}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 7420}]
      from: [{namespaceSelector: {matchExpressions: [{key: irbudget.dev/govern, operator: Exists}]}}]
    # The irbudget command comes through the API server, which no selector can name.
    - ports: [{port: 7421}]
    - {ports: [{port: 7422}, {port: 8080}], from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: "monitoring"}}}]}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: irbudget-webhook
  namespace: "irbudget-system"
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
  policyTypes: [Ingress]
  # No selector can name the API server.
  ingress:
    - ports: [{port: 9443}]
    - {ports: [{port: 8080}], from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: "monitoring"}}}]}
---
apiVersion: v1
kind: Service
metadata:
  name: irbudget-metrics
  namespace: "irbudget-system"
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: metrics}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: irbudget}
  # A replica that is not ready has the most to tell.
  publishNotReadyAddresses: true
  ports: [{name: ledger-metrics, port: 7422, targetPort: ledger-metrics}, {name: metrics, port: 8080, targetPort: metrics}]
