apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - ../crd
  - ../rbac
  - ../manager
  - ../webhook
# Set newName and newTag to where you pushed the image.
images:
  - {name: irbudget, newName: irbudget}
# The webhook injects its own image.
replacements:
  - source: {kind: Deployment, name: irbudget-webhook, fieldPath: spec.template.spec.containers.0.image}
    targets:
      - select: {kind: Deployment, name: irbudget-webhook}
        fieldPaths: ["spec.template.spec.containers.0.env.[name=SIDECAR_IMAGE].value"]
