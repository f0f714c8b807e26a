---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
    helm.sh/resource-policy: keep
  name: ledgertickets.irbudget.dev
spec:
  group: irbudget.dev
  names:
    kind: LedgerTicket
    listKind: LedgerTicketList
    plural: ledgertickets
    singular: ledgerticket
  scope: Cluster
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          LedgerTicket tells ledgerd who a person is, however they log in to Kubernetes.
          It is only ever created as a dry run, by the irbudget command. It grants
          nothing: ledgerd asks the API server what that person may do.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
          kind:
            description: |-
              Kind is a string value representing the REST resource this object represents.
              Servers may infer this from the endpoint the client submits requests to.
              Cannot be updated.
              In CamelCase.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#types-kinds
            type: string
          ledgerNamespace:
            description: ledgerNamespace is filled in by the webhook, and says where
              ledgerd runs.
            type: string
          metadata:
            type: object
          sidecarImage:
            description: sidecarImage is filled in by the webhook, and is what it
              injects.
            type: string
          ticket:
            description: ticket is filled in by the webhook, and is good for five
              minutes.
            type: string
        type: object
    served: true
    storage: true
