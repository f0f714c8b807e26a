---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
    helm.sh/resource-policy: keep
  name: riskbudgets.irbudget.dev
spec:
  group: irbudget.dev
  names:
    categories:
    - irbudget
    kind: RiskBudget
    listKind: RiskBudgetList
    plural: riskbudgets
    singular: riskbudget
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.parent.name
      name: Parent
      type: string
    - jsonPath: .spec.mode
      name: Mode
      type: string
    - jsonPath: .status.fullest.used
      name: Used
      type: string
    - jsonPath: .status.fullest.free
      name: Free
      type: string
    - jsonPath: .status.fullest.amount
      name: Limit
      type: string
    - jsonPath: .status.fullest.unit
      name: Unit
      type: string
    - jsonPath: .status.fullest.window
      name: Window
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: State
      type: string
    - jsonPath: .status.fullest.approved
      name: Approved
      type: string
    - jsonPath: .status.fullest.pressure
      name: Pressure
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: RiskBudget bounds the unrecoverable loss that a set of agents
          may commit.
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
            description: spec says whose calls the budget pays for, and how much it
              allows.
            properties:
              advisory:
                description: |-
                  advisory lets calls go on while the ledger cannot be reached, so the limits
                  are no guarantee. Absent, the budget is hard: no ledger, no charged call.
                properties:
                  perPod:
                    description: |-
                      perPod is the most that one pod may forward before the ledger has heard of
                      it, counted at full value. The lowest on the path applies.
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
                required:
                - perPod
                type: object
              allowChildrenFrom:
                description: |-
                  allowChildrenFrom selects the other namespaces whose top budget may name
                  this one as its parent. Absent, none may; empty, all may.
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements.
                      The requirements are ANDed.
                    items:
                      description: |-
                        A label selector requirement is a selector that contains values, a key, and an operator that
                        relates the key and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies
                            to.
                          type: string
                        operator:
                          description: |-
                            operator represents a key's relationship to a set of values.
                            Valid operators are In, NotIn, Exists and DoesNotExist.
                          type: string
                        values:
                          description: |-
                            values is an array of string values. If the operator is In or NotIn,
                            the values array must be non-empty. If the operator is Exists or DoesNotExist,
                            the values array must be empty. This array is replaced during a strategic
                            merge patch.
                          items:
                            type: string
                          type: array
                          x-kubernetes-list-type: atomic
                      required:
                      - key
                      - operator
                      type: object
                    type: array
                    x-kubernetes-list-type: atomic
                  matchLabels:
                    additionalProperties:
                      type: string
                    description: |-
                      matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels
                      map is equivalent to an element of matchExpressions, whose key field is "key", the
                      operator is "In", and the values array contains only "value". The requirements are ANDed.
                    type: object
                type: object
                x-kubernetes-map-type: atomic
              confidence:
                default: 0.95
                description: |-
                  confidence is the quantile of unrecovered loss that a call is charged,
                  from 0.5 to 0.999999. The highest on a call's path applies to all of it.
                type: number
              correlation:
                description: correlation names a driver that the effects beneath this
                  budget share.
                maxLength: 253
                type: string
              escalation:
                description: |-
                  escalation lets denials ask for an exception, and bounds what exceptions to
                  this budget may pay.
                properties:
                  limits:
                    description: limits bound how much they pay.
                    items:
                      description: |-
                        Limit bounds the charges in one unit. It takes exactly one of window,
                        calendar and lifetime.
                      properties:
                        amount:
                          description: |-
                            amount is the most that reserved and committed charges may add up to:
                            250000, 250000.50, 250k or 3M.
                          x-kubernetes-preserve-unknown-fields: true
                        calendar:
                          description: |-
                            calendar makes the limit reset at the start of each local Hour, Day,
                            Week (Monday) or Month.
                          enum:
                          - Hour
                          - Day
                          - Week
                          - Month
                          type: string
                        lifetime:
                          description: lifetime makes the limit count every charge
                            ever made.
                          type: boolean
                        timeZone:
                          description: timeZone is the IANA zone of calendar, such
                            as Europe/Berlin. The default is UTC.
                          maxLength: 64
                          type: string
                        unit:
                          description: unit is what classes charge in, such as USD
                            or records. Case matters.
                          maxLength: 63
                          type: string
                        window:
                          description: 'window makes the limit roll: 90m, 24h or 7d,
                            from 1s to 366d.'
                          maxLength: 32
                          type: string
                      required:
                      - amount
                      - unit
                      type: object
                    maxItems: 32
                    type: array
                    x-kubernetes-list-type: atomic
                  rate:
                    description: rate bounds how many effects exceptions pay for.
                    properties:
                      burst:
                        description: burst is how many can be saved up. The default
                          is a tenth of effects, and at least 1.
                        format: int32
                        type: integer
                      effects:
                        description: effects accrue evenly over per.
                        format: int32
                        type: integer
                      per:
                        description: per is a duration such as 24h.
                        maxLength: 32
                        type: string
                    required:
                    - effects
                    - per
                    type: object
                  requestTimeout:
                    description: requestTimeout is how long a request that denials
                      opened can be approved. The default is 15m.
                    maxLength: 32
                    type: string
                  validFor:
                    description: validFor is how long it lasts once approved. The
                      default is 1h.
                    maxLength: 32
                    type: string
                type: object
              frozen:
                description: frozen denies every charged call beneath this budget,
                  in either mode.
                type: boolean
              limits:
                description: limits must all hold for a call to be admitted.
                items:
                  description: |-
                    Limit bounds the charges in one unit. It takes exactly one of window,
                    calendar and lifetime.
                  properties:
                    amount:
                      description: |-
                        amount is the most that reserved and committed charges may add up to:
                        250000, 250000.50, 250k or 3M.
                      x-kubernetes-preserve-unknown-fields: true
                    calendar:
                      description: |-
                        calendar makes the limit reset at the start of each local Hour, Day,
                        Week (Monday) or Month.
                      enum:
                      - Hour
                      - Day
                      - Week
                      - Month
                      type: string
                    lifetime:
                      description: lifetime makes the limit count every charge ever
                        made.
                      type: boolean
                    timeZone:
                      description: timeZone is the IANA zone of calendar, such as
                        Europe/Berlin. The default is UTC.
                      maxLength: 64
                      type: string
                    unit:
                      description: unit is what classes charge in, such as USD or
                        records. Case matters.
                      maxLength: 63
                      type: string
                    window:
                      description: 'window makes the limit roll: 90m, 24h or 7d, from
                        1s to 366d.'
                      maxLength: 32
                      type: string
                  required:
                  - amount
                  - unit
                  type: object
                maxItems: 32
                type: array
                x-kubernetes-list-type: atomic
              measure:
                description: |-
                  measure is ValueAtRisk, the default, or ExpectedShortfall: the mean loss
                  beyond the quantile. It applies to a call if any budget on its path sets it.
                enum:
                - ValueAtRisk
                - ExpectedShortfall
                type: string
              mode:
                default: Enforce
                description: |-
                  mode Enforce denies a call that does not fit. Observe forwards it and
                  keeps counting; enforcing budgets above and below still apply.
                enum:
                - Enforce
                - Observe
                type: string
              parent:
                description: |-
                  parent is charged for everything that this budget is charged for. It is
                  immutable. Only the namespace's one top budget has none, or one elsewhere.
                properties:
                  name:
                    description: name of the parent. Until it exists, this budget
                      admits nothing.
                    maxLength: 253
                    type: string
                  namespace:
                    description: |-
                      namespace of the parent, if it is elsewhere. The parent must consent with
                      allowChildrenFrom.
                    maxLength: 63
                    type: string
                required:
                - name
                type: object
              perAgent:
                description: perAgent gives each agent beneath this budget an account
                  of its own.
                properties:
                  by:
                    default: ServiceAccount
                    description: |-
                      by ServiceAccount is a bound. By Pod is only fairness, because a new pod
                      starts with an empty account.
                    enum:
                    - ServiceAccount
                    - Pod
                    type: string
                  limits:
                    description: limits must all hold for each agent.
                    items:
                      description: |-
                        Limit bounds the charges in one unit. It takes exactly one of window,
                        calendar and lifetime.
                      properties:
                        amount:
                          description: |-
                            amount is the most that reserved and committed charges may add up to:
                            250000, 250000.50, 250k or 3M.
                          x-kubernetes-preserve-unknown-fields: true
                        calendar:
                          description: |-
                            calendar makes the limit reset at the start of each local Hour, Day,
                            Week (Monday) or Month.
                          enum:
                          - Hour
                          - Day
                          - Week
                          - Month
                          type: string
                        lifetime:
                          description: lifetime makes the limit count every charge
                            ever made.
                          type: boolean
                        timeZone:
                          description: timeZone is the IANA zone of calendar, such
                            as Europe/Berlin. The default is UTC.
                          maxLength: 64
                          type: string
                        unit:
                          description: unit is what classes charge in, such as USD
                            or records. Case matters.
                          maxLength: 63
                          type: string
                        window:
                          description: 'window makes the limit roll: 90m, 24h or 7d,
                            from 1s to 366d.'
                          maxLength: 32
                          type: string
                      required:
                      - amount
                      - unit
                      type: object
                    maxItems: 32
                    type: array
                    x-kubernetes-list-type: atomic
                required:
                - limits
                type: object
              portfolio:
                description: portfolio lets independent losses diversify. Absent,
                  charges add.
                properties:
                  confidence:
                    description: confidence is that quantile. The default is 0.999.
                    type: number
                type: object
              pressure:
                description: pressure tightens admission as the fullest limit fills.
                items:
                  description: |-
                    PressureStep applies while the budget's fullest limit, before a call's own
                    charge, is fuller than above. Every such step applies.
                  properties:
                    above:
                      description: above is a share from 0 to 1.
                      type: number
                    confidence:
                      description: confidence raises the quantile that calls are charged.
                      type: number
                    freeze:
                      description: freeze denies every charged call, until the pressure
                        falls.
                      type: boolean
                    holdTimeout:
                      description: holdTimeout releases unused holds that are older
                        than this.
                      maxLength: 32
                      type: string
                    minPriority:
                      description: minPriority denies agents of a lower priority.
                      format: int32
                      type: integer
                  required:
                  - above
                  type: object
                maxItems: 16
                type: array
                x-kubernetes-list-type: atomic
              priority:
                description: |-
                  priority ranks this budget's service accounts under pressure. It is never
                  above the parent's, and a budget that selects by label confers none.
                format: int32
                type: integer
              requireChild:
                description: requireChild denies charged calls from pods that match
                  no child of this budget.
                type: boolean
              selector:
                description: |-
                  selector picks the pods whose calls are charged here. Absent, it picks
                  every pod of the namespace.
                properties:
                  podSelector:
                    description: podSelector matches pod labels, which a pod's author
                      chooses.
                    properties:
                      matchExpressions:
                        description: matchExpressions is a list of label selector
                          requirements. The requirements are ANDed.
                        items:
                          description: |-
                            A label selector requirement is a selector that contains values, a key, and an operator that
                            relates the key and values.
                          properties:
                            key:
                              description: key is the label key that the selector
                                applies to.
                              type: string
                            operator:
                              description: |-
                                operator represents a key's relationship to a set of values.
                                Valid operators are In, NotIn, Exists and DoesNotExist.
                              type: string
                            values:
                              description: |-
                                values is an array of string values. If the operator is In or NotIn,
                                the values array must be non-empty. If the operator is Exists or DoesNotExist,
                                the values array must be empty. This array is replaced during a strategic
                                merge patch.
                              items:
                                type: string
                              type: array
                              x-kubernetes-list-type: atomic
                          required:
                          - key
                          - operator
                          type: object
                        type: array
                        x-kubernetes-list-type: atomic
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: |-
                          matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels
                          map is equivalent to an element of matchExpressions, whose key field is "key", the
                          operator is "In", and the values array contains only "value". The requirements are ANDed.
                        type: object
                    type: object
                    x-kubernetes-map-type: atomic
                  serviceAccounts:
                    description: serviceAccounts lists the service accounts that a
                      pod may run as.
                    items:
                      maxLength: 253
                      type: string
                    maxItems: 1024
                    type: array
                    x-kubernetes-list-type: atomic
                type: object
              surge:
                description: surge applies to classes that declare stressRecovery.
                properties:
                  holdBack:
                    description: |-
                      holdBack is the least time for which a call keeps its stress price. The
                      longest on the path applies. The root's, by default 45m, is also the
                      time scale of the tenant's surge detectors.
                    maxLength: 32
                    type: string
                  share:
                    description: |-
                      share is the part of each limit, from 0 to 1, that calls at a stress price
                      may fill while there is a surge. Absent, all of it.
                    type: number
                type: object
            type: object
            x-kubernetes-validations:
            - fieldPath: .parent
              message: parent is immutable; delete the budget and create it again,
                which keeps its balance
              rule: has(self.parent) == has(oldSelf.parent) && (!has(self.parent)
                || self.parent == oldSelf.parent)
          status:
            description: status is what the ledger last reported.
            properties:
              conditions:
                description: conditions holds Ready, Overdrawn, LedgerHealthy and
                  Surge.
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
              fullest:
                description: fullest is the limit with the largest share used, rounded
                  for display.
                properties:
                  amount:
                    description: amount is the limit.
                    type: string
                  approved:
                    description: approved is what exceptions paid in this budget's
                      place.
                    type: string
                  free:
                    description: free is what further calls may be charged.
                    type: string
                  pressure:
                    description: pressure is the share that is used, as a percentage.
                    type: string
                  unit:
                    description: unit of the amounts.
                    type: string
                  used:
                    description: used is reserved plus committed.
                    type: string
                  window:
                    description: window is the limit's period.
                    type: string
                required:
                - amount
                - free
                - unit
                - used
                - window
                type: object
              ledger:
                description: |-
                  ledger is a point in the ledger's history. A ledger that does not contain
                  it has lost charges.
                properties:
                  hash:
                    description: hash is the hash chain's value at that position,
                      in hex.
                    type: string
                  id:
                    description: id is the identity of the ledger's store.
                    type: string
                  position:
                    description: position counts the journal's records.
                    format: int64
                    type: integer
                  tenant:
                    description: 'tenant names the journal: the namespace of the root
                      budget.'
                    type: string
                required:
                - hash
                - id
                - position
                - tenant
                type: object
              limits:
                description: limits holds the exact balance of each entry of spec.limits,
                  in order.
                items:
                  description: LimitStatus is the balance of one limit, in exact decimals.
                  properties:
                    amount:
                      description: amount is the limit.
                      type: string
                    approved:
                      description: approved is what exceptions paid in this budget's
                        place, apart from the rest.
                      type: string
                    committed:
                      description: committed is charged for finished calls that the
                        window still counts.
                      type: string
                    diversified:
                      description: diversified is what portfolio pricing takes off
                        reserved and committed.
                      type: string
                    free:
                      description: free is what further calls may be charged.
                      type: string
                    reserved:
                      description: reserved is held for calls in flight.
                      type: string
                    stressed:
                      description: stressed is the part of reserved and committed
                        that is at a stress price.
                      type: string
                    unit:
                      description: unit of the amounts.
                      type: string
                    window:
                      description: 'window is the limit''s period: 24h, "Day Europe/Berlin"
                        or lifetime.'
                      type: string
                  required:
                  - amount
                  - committed
                  - free
                  - reserved
                  - unit
                  - window
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              observedGeneration:
                description: observedGeneration is the generation that this status
                  describes.
                format: int64
                type: integer
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
