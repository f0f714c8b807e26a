# One image serves the manager, the ledger, the webhooks and every sidecar, so
# the nodes of governed pods must be able to pull it too.
image:
  repository: irbudget
  # Empty: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
# For irbudget's own pods.
imagePullSecrets: []
nodeSelector: {}
tolerations: []
priorityClassName: ""

# Ed25519 public keys, as PEM. With any, a class must be signed by one of them.
trustedKeys: []

exceptions:
  allowSelfApproval: false
  # A Secret with the url of a webhook to tell about exceptions, and the key that signs its requests.
  notificationSecret: ""

manager:
  # The least time between two writes of a budget's balance.
  statusInterval: 2s
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 512Mi}

ledger:
  # Each is a pod with a ledgerd and a manager. More than one needs postgres.
  replicas: 1
  # Older decisions still count in balances, but leave the audit trail. "0" is no bound.
  retention:
    age: 90d
    # For all tenants together. Keep it to half of the disk.
    size: 5Gi
  # How long a reservation may stay open before its charge stands as unknown.
  reservationTimeout: 5m
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 1Gi}
  volume:
    size: 10Gi
    # Empty: the cluster's default.
    storageClassName: ""
    # A claim of your own, in place of the chart's.
    existingClaim: ""
    # The ledger's folder on the volume. Change it to switch to a restored backup.
    folder: ledger
  postgres:
    # A Secret whose key holds a DSN, or one a line for shards. With it, the ledger is kept there and not on the volume.
    secret: ""
    key: dsn
    # Copy the volume's ledger into the database, if that has none yet.
    importVolume: false

webhook:
  replicas: 2
  resources:
    requests: {cpu: 20m, memory: 48Mi}
    limits: {memory: 256Mi}

# These reach a pod when it is next created.
sidecar:
  resources:
    requests: {cpu: 10m, memory: 32Mi}
    limits: {memory: 256Mi}
  # PEM: the authorities of private tools. Try --set-file.
  extraRoots: ""
  # Allows hostAliases and dnsConfig, by which a pod's author can point a free
  # host's name at a charged tool.
  allowCustomDNS: false
  # More kinds of volume for governed pods, as in [nfs, csi/secrets-store.csi.k8s.io].
  # The node connects for such a volume, so nothing that passes through it is charged.
  allowedVolumes: []

certificates:
  # Of the serving certificate, which is renewed halfway.
  lifetime: 2160h
  certManager:
    enabled: false
    # Empty: the chart makes an issuer. Yours must write ca.crt, and keep its
    # authority for as long as any governed pod lives.
    issuerRef: {}

monitoring:
  # Metrics show every budget and have no authentication. The NetworkPolicy lets only this namespace read them.
  namespace: monitoring
  # These two need the Prometheus operator's CRDs.
  serviceMonitor: false
  alerts: false
  # A ConfigMap for Grafana's sidecar.
  grafanaDashboard: false
  # For all three, as your Prometheus and Grafana select them.
  labels: {}

tracing:
  # An OTLP/HTTP collector, as in http://collector.monitoring:4318.
  endpoint: ""
  # A Secret whose key headers holds NAME=VALUE pairs for it, with commas between.
  headersSecret: ""

networkPolicy:
  enabled: true
