refused:
- 'spec.volumes[0].secret.secretName: Forbidden: only irbudget''s sidecar may read
  this'
- 'spec.volumes[1].projected.sources[0].secret.name: Forbidden: only irbudget''s sidecar
  may read this'
- 'spec.volumes[1].projected.sources[1].serviceAccountToken.audience: Forbidden: only
  irbudget''s sidecar may read this'
- 'spec.containers[0].volumeMounts[0]: Forbidden: only irbudget''s sidecar may read
  this'
- 'spec.containers[0].volumeMounts[1].readOnly: Forbidden: only irbudget''s sidecar
  may write here'
- 'spec.containers[0].env[0].valueFrom.secretKeyRef: Forbidden: only irbudget''s sidecar
  may read this'
- 'spec.containers[0].env[1].valueFrom.fileKeyRef: Forbidden: only irbudget''s sidecar
  may read this'
- 'spec.containers[0].envFrom[0].secretRef: Forbidden: only irbudget''s sidecar may
  read this'
