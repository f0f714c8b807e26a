# Only the sidecar may read its files, its token and the tools' credentials.
pod:
  metadata: {name: p}
  spec:
    containers:
      - name: agent
        image: agent
        volumeMounts:
          - {name: irbudget-identity, mountPath: /identity, readOnly: true}
          - {name: irbudget-trust, mountPath: /trust}
        env:
          - {name: A, valueFrom: {secretKeyRef: {name: irbudget-credentials, key: bank}}}
          - {name: B, valueFrom: {fileKeyRef: {volumeName: irbudget-state, path: file, key: key}}}
        envFrom: [{secretRef: {name: irbudget-credentials}}]
    volumes:
      - {name: direct, secret: {secretName: irbudget-credentials}}
      - name: projected
        projected:
          sources:
            - secret: {name: irbudget-credentials}
            - serviceAccountToken: {path: token, audience: irbudget.dev/ledger}
