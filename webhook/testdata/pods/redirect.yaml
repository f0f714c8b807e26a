# An ordinary pod gets both containers, and is confined. Its service account's folder is replaced.
pod:
  metadata: {name: p}
  spec:
    containers:
      - name: agent
        image: agent
        volumeMounts: [{name: token, mountPath: /var/run/secrets/kubernetes.io/serviceaccount, readOnly: true}]
    volumes:
      - {name: token, projected: {sources: [{serviceAccountToken: {path: token}}]}}
