---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
    helm.sh/resource-policy: keep
  name: exceptionallocations.irbudget.dev
spec:
  group: irbudget.dev
  names:
    categories:
    - irbudget
    kind: ExceptionAllocation
    listKind: ExceptionAllocationList
    plural: exceptionallocations
    shortNames:
    - exception
    - exceptions
    singular: exceptionallocation
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.budget
      name: Budget
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.summary
      name: Used
      type: string
    - jsonPath: .metadata.annotations.irbudget\.dev/decided-by
      name: Decided-By
      type: string
    - jsonPath: .status.expiresAt
      name: Expires
      type: string
    - jsonPath: .spec.reason
      name: Reason
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: ExceptionAllocation is a separate, expiring account that pays
          for calls which a budget would deny.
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
          metadata:
            type: object
          spec:
            description: spec holds the terms and the decision.
            properties:
              amounts:
                description: amounts is the most that it pays. It must cover every
                  unit of a call.
                items:
                  description: Quantity is an amount of a unit.
                  properties:
                    amount:
                      description: amount is written as in a limit.
                      x-kubernetes-preserve-unknown-fields: true
                    unit:
                      description: unit is what classes charge in.
                      maxLength: 63
                      type: string
                  required:
                  - amount
                  - unit
                  type: object
                maxItems: 32
                type: array
                x-kubernetes-list-type: atomic
              budget:
                description: |-
                  budget names the RiskBudget of this namespace in whose place the exception
                  pays, with those beneath it. Budgets above are still charged.
                maxLength: 253
                type: string
              classes:
                description: classes lists the EffectClasses that it pays for. Absent,
                  any.
                items:
                  maxLength: 253
                  type: string
                maxItems: 256
                type: array
                x-kubernetes-list-type: atomic
              decision:
                description: decision needs the verb approve on exceptionallocations.
                  Absent, it is Pending.
                enum:
                - Pending
                - Approved
                - Rejected
                - Revoked
                type: string
              maxEffects:
                description: maxEffects bounds the number of calls. Absent, only amounts
                  do.
                format: int32
                type: integer
              reason:
                description: reason is for the approver and the journal.
                maxLength: 1024
                type: string
              serviceAccounts:
                description: |-
                  serviceAccounts lists who may use it, as NAME or NAMESPACE/NAME. Absent,
                  any agent beneath the budget.
                items:
                  maxLength: 317
                  type: string
                maxItems: 256
                type: array
                x-kubernetes-list-type: atomic
              validFor:
                description: validFor counts from the first approval, up to 90d.
                maxLength: 32
                type: string
            required:
            - amounts
            - budget
            - validFor
            type: object
          status:
            description: status is what the ledger last reported.
            properties:
              conditions:
                description: conditions holds Ready, which is true while the exception
                  can pay.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: |-
                        lastTransitionTime is the last time the condition transitioned from one status to another.
                        This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: |-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      maxLength: 32768
                      type: string
                    observedGeneration:
                      description: |-
                        observedGeneration represents the .metadata.generation that the condition was set based upon.
                        For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date
                        with respect to the current state of the instance.
                      format: int64
                      minimum: 0
                      type: integer
                    reason:
                      description: |-
                        reason contains a programmatic identifier indicating the reason for the condition's last transition.
                        Producers of specific condition types may define expected values and meanings for this field,
                        and whether the values are considered a guaranteed API.
                        The value should be a CamelCase string.
                        This field may not be empty.
                      maxLength: 1024
                      minLength: 1
                      pattern: ^[A-Za-z]([A-Za-z0-9_,:]*[A-Za-z0-9_])?$
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      enum:
                      - "True"
                      - "False"
                      - Unknown
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      maxLength: 316
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?(([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9])$
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              effects:
                description: effects counts the calls that it has paid for.
                format: int64
                type: integer
              expiresAt:
                description: expiresAt is when it, or the time to approve it, ends.
                format: date-time
                type: string
              notified:
                description: notified is the last phase that the notification webhook
                  accepted.
                type: string
              observedGeneration:
                description: observedGeneration is the generation that this status
                  describes.
                format: int64
                type: integer
              phase:
                description: phase is Pending, Active, Exhausted, Expired, TimedOut,
                  Rejected, Revoked or Invalid.
                type: string
              summary:
                description: summary is used and amounts for display.
                type: string
              used:
                description: used is what it has paid, in the order of spec.amounts.
                items:
                  description: Quantity is an amount of a unit.
                  properties:
                    amount:
                      description: amount is written as in a limit.
                      x-kubernetes-preserve-unknown-fields: true
                    unit:
                      description: unit is what classes charge in.
                      maxLength: 63
                      type: string
                  required:
                  - amount
                  - unit
                  type: object
                type: array
                x-kubernetes-list-type: atomic
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
