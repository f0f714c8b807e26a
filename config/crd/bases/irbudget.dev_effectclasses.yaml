---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
    helm.sh/resource-policy: keep
  name: effectclasses.irbudget.dev
spec:
  group: irbudget.dev
  names:
    categories:
    - irbudget
    kind: EffectClass
    listKind: EffectClassList
    plural: effectclasses
    singular: effectclass
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.reversibility
      name: Reversibility
      type: string
    - jsonPath: .status.hosts
      name: Hosts
      type: string
    - jsonPath: .status.price
      name: Price
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: State
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: EffectClass is an entry in the trusted registry of tool calls
          and their prices.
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
            description: spec recognises one kind of tool call and prices it.
            properties:
              authority:
                description: |-
                  authority Exception lets only an ExceptionAllocation pay for these calls.
                  The default is Budget.
                enum:
                - Budget
                - Exception
                type: string
              charges:
                description: charges holds one entry for each unit. A call to which
                  none applies is denied.
                items:
                  description: Charge prices a call in one unit.
                  properties:
                    ifAbsent:
                      description: |-
                        ifAbsent is the value of a call that lacks a field that value reads.
                        Without it, such a call is denied.
                      x-kubernetes-preserve-unknown-fields: true
                    maxValue:
                      description: maxValue denies a call whose value is higher.
                      x-kubernetes-preserve-unknown-fields: true
                    recovery:
                      description: |-
                        recovery is the share of the value that comes back when the call is
                        undone. Absent, nothing does.
                      properties:
                        beta:
                          description: beta is a beta distribution.
                          properties:
                            alpha:
                              description: alpha weighs towards recovery, from 0.01
                                to 100000.
                              type: number
                            beta:
                              description: beta weighs towards loss, from 0.01 to
                                100000.
                              type: number
                          required:
                          - alpha
                          - beta
                          type: object
                        fixed:
                          description: fixed is a share that is always recovered.
                          type: number
                        samples:
                          description: samples are shares that were recovered in the
                            past.
                          items:
                            type: number
                          maxItems: 4096
                          type: array
                          x-kubernetes-list-type: atomic
                      type: object
                    stressRecovery:
                      description: |-
                        stressRecovery is the recovery in a surge. Every call is charged by it at
                        first, and gets the difference back once it is known not to be in one.
                      properties:
                        beta:
                          description: beta is a beta distribution.
                          properties:
                            alpha:
                              description: alpha weighs towards recovery, from 0.01
                                to 100000.
                              type: number
                            beta:
                              description: beta weighs towards loss, from 0.01 to
                                100000.
                              type: number
                          required:
                          - alpha
                          - beta
                          type: object
                        fixed:
                          description: fixed is a share that is always recovered.
                          type: number
                        samples:
                          description: samples are shares that were recovered in the
                            past.
                          items:
                            type: number
                          maxItems: 4096
                          type: array
                          x-kubernetes-list-type: atomic
                      type: object
                    unit:
                      description: unit is what budgets limit, such as USD or records.
                        Case matters.
                      maxLength: 63
                      type: string
                    value:
                      description: |-
                        value is what the call puts at stake: a number, or a CEL expression over
                        args, params, query and headers. Arithmetic is exact.
                      x-kubernetes-preserve-unknown-fields: true
                    when:
                      description: |-
                        when is a CEL condition for this entry to apply. If it fails to evaluate,
                        the entry applies.
                      maxLength: 4096
                      type: string
                  required:
                  - unit
                  type: object
                maxItems: 32
                type: array
                x-kubernetes-list-type: atomic
              compensation:
                description: compensation recognises the calls that undo an effect.
                  It needs receipt.
                properties:
                  id:
                    description: |-
                      id is a CEL expression that names this compensation, which counts once.
                      Without it, only the first for each receipt counts.
                    maxLength: 4096
                    type: string
                  match:
                    description: match lists such calls. They are free if their receipt
                      is known.
                    items:
                      description: Match recognises calls. It takes exactly one protocol.
                      properties:
                        http:
                          description: http matches a request by host, method and
                            path.
                          properties:
                            allow:
                              description: |-
                                allow lets these protocols through too, at the class's price for each
                                call or connection. Their messages are not read.
                              items:
                                description: Carried is a protocol that runs over
                                  an HTTP request.
                                enum:
                                - GRPC
                                - WebSocket
                                type: string
                              maxItems: 2
                              type: array
                              x-kubernetes-list-type: atomic
                            hosts:
                              description: |-
                                hosts lists names, addresses, "*.suffix" or "*", each with an optional
                                port. Without a port, any port matches.
                              items:
                                maxLength: 261
                                type: string
                              maxItems: 64
                              type: array
                              x-kubernetes-list-type: atomic
                            methods:
                              description: methods lists HTTP methods in upper case.
                                Absent, any method matches.
                              items:
                                maxLength: 32
                                type: string
                              maxItems: 16
                              type: array
                              x-kubernetes-list-type: atomic
                            path:
                              description: |-
                                path is a pattern: {name} takes one segment into params, * takes any one
                                segment, and a final ** takes the rest. Absent, any path matches.
                              maxLength: 1024
                              type: string
                          required:
                          - hosts
                          type: object
                        mcp:
                          description: mcp matches Model Context Protocol calls by
                            host, and by tool or method.
                          properties:
                            hosts:
                              description: |-
                                hosts lists names, addresses, "*.suffix" or "*", each with an optional
                                port. Without a port, any port matches.
                              items:
                                maxLength: 261
                                type: string
                              maxItems: 64
                              type: array
                              x-kubernetes-list-type: atomic
                            methods:
                              description: |-
                                methods lists JSON-RPC methods other than tools/call, such as
                                resources/read or acme/purge, or "*" for every method that is not MCP's
                                own. For these calls, args holds the request's params.
                              items:
                                maxLength: 256
                                type: string
                              maxItems: 256
                              type: array
                              x-kubernetes-list-type: atomic
                            paths:
                              description: |-
                                paths are the patterns on which MCP's own methods and read-only calls are
                                free; the default is /mcp. A charged call matches on any path.
                              items:
                                maxLength: 1024
                                type: string
                              maxItems: 16
                              type: array
                              x-kubernetes-list-type: atomic
                            pins:
                              additionalProperties:
                                type: string
                              description: |-
                                pins gives the digest of each tool's definition, from `irbudget pin`. Once
                                tools/list shows another, the tool's calls count as unmatched.
                              maxProperties: 256
                              type: object
                            tools:
                              description: tools lists tool names, or "*" for every
                                tool.
                              items:
                                maxLength: 256
                                type: string
                              maxItems: 256
                              type: array
                              x-kubernetes-list-type: atomic
                          required:
                          - hosts
                          type: object
                        schema:
                          description: schema is a JSON Schema for args. A call that
                            matches but fails it is denied.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                        tcp:
                          description: tcp matches connections of any protocol, and
                            passes them through unopened.
                          properties:
                            hosts:
                              description: |-
                                hosts lists names, addresses, "*" or, for tls, "*.suffix", each with an
                                optional port. Without a port, any port matches.
                              items:
                                maxLength: 261
                                type: string
                              maxItems: 64
                              type: array
                              x-kubernetes-list-type: atomic
                          required:
                          - hosts
                          type: object
                        tls:
                          description: tls matches connections by server name, and
                            passes them through unopened.
                          properties:
                            hosts:
                              description: |-
                                hosts lists names, addresses, "*" or, for tls, "*.suffix", each with an
                                optional port. Without a port, any port matches.
                              items:
                                maxLength: 261
                                type: string
                              maxItems: 64
                              type: array
                              x-kubernetes-list-type: atomic
                          required:
                          - hosts
                          type: object
                        when:
                          description: |-
                            when narrows the match with a CEL condition over args, params, query and
                            headers. If it fails to evaluate, it counts as true for a charged class
                            and false for a free one.
                          maxLength: 4096
                          type: string
                      type: object
                    maxItems: 64
                    type: array
                    x-kubernetes-list-type: atomic
                  receipt:
                    description: receipt is a CEL expression over the request that
                      names the effect.
                    maxLength: 4096
                    type: string
                  recovered:
                    description: |-
                      recovered is what this compensation alone brings back. Without it, that is
                      the effect's whole value.
                    items:
                      description: Recovered is an amount that comes back.
                      properties:
                        unit:
                          description: unit is that of one of the class's charges.
                          maxLength: 63
                          type: string
                        value:
                          description: value is a number, or a CEL expression over
                            response and the request.
                          x-kubernetes-preserve-unknown-fields: true
                      required:
                      - unit
                      - value
                      type: object
                    maxItems: 32
                    type: array
                    x-kubernetes-list-type: atomic
                  succeeded:
                    description: succeeded is a CEL condition that must hold, beside
                      a successful response.
                    maxLength: 4096
                    type: string
                required:
                - match
                - receipt
                type: object
              correlation:
                description: |-
                  correlation names a driver that these effects share with others of that
                  name. Absent, surges are sought in this class and across all such classes.
                maxLength: 253
                type: string
              credential:
                description: |-
                  credential is a header that the sidecar adds to the admitted calls of this
                  class, so that the agent never holds it.
                properties:
                  allowPlainHTTP:
                    description: allowPlainHTTP also adds the credential to calls
                      without TLS.
                    type: boolean
                  header:
                    description: header is replaced with prefix and the secret. The
                      default is Authorization.
                    maxLength: 128
                    type: string
                  key:
                    description: |-
                      key in the Secret irbudget-credentials of the agent's namespace. Where
                      that has no such key, calls go out as the agent sent them.
                    maxLength: 253
                    type: string
                  prefix:
                    description: prefix goes before the secret, as in "Bearer ".
                    maxLength: 128
                    type: string
                required:
                - key
                type: object
              fallback:
                description: |-
                  fallback also takes the calls to this class's hosts that match no class,
                  at the full maxValue of every charge, with no recovery.
                type: boolean
              idempotency:
                description: idempotency declares that the tool runs a repeated call
                  only once.
                properties:
                  argument:
                    description: argument is the field of args that holds the key.
                    maxLength: 128
                    type: string
                  header:
                    description: header holds the key, as in Idempotency-Key.
                    maxLength: 128
                    type: string
                  retention:
                    description: retention is how long the tool is sure to remember
                      a key. The default is 24h.
                    maxLength: 32
                    type: string
                type: object
              match:
                description: match lists the calls of this class; any one entry is
                  enough.
                items:
                  description: Match recognises calls. It takes exactly one protocol.
                  properties:
                    http:
                      description: http matches a request by host, method and path.
                      properties:
                        allow:
                          description: |-
                            allow lets these protocols through too, at the class's price for each
                            call or connection. Their messages are not read.
                          items:
                            description: Carried is a protocol that runs over an HTTP
                              request.
                            enum:
                            - GRPC
                            - WebSocket
                            type: string
                          maxItems: 2
                          type: array
                          x-kubernetes-list-type: atomic
                        hosts:
                          description: |-
                            hosts lists names, addresses, "*.suffix" or "*", each with an optional
                            port. Without a port, any port matches.
                          items:
                            maxLength: 261
                            type: string
                          maxItems: 64
                          type: array
                          x-kubernetes-list-type: atomic
                        methods:
                          description: methods lists HTTP methods in upper case. Absent,
                            any method matches.
                          items:
                            maxLength: 32
                            type: string
                          maxItems: 16
                          type: array
                          x-kubernetes-list-type: atomic
                        path:
                          description: |-
                            path is a pattern: {name} takes one segment into params, * takes any one
                            segment, and a final ** takes the rest. Absent, any path matches.
                          maxLength: 1024
                          type: string
                      required:
                      - hosts
                      type: object
                    mcp:
                      description: mcp matches Model Context Protocol calls by host,
                        and by tool or method.
                      properties:
                        hosts:
                          description: |-
                            hosts lists names, addresses, "*.suffix" or "*", each with an optional
                            port. Without a port, any port matches.
                          items:
                            maxLength: 261
                            type: string
                          maxItems: 64
                          type: array
                          x-kubernetes-list-type: atomic
                        methods:
                          description: |-
                            methods lists JSON-RPC methods other than tools/call, such as
                            resources/read or acme/purge, or "*" for every method that is not MCP's
                            own. For these calls, args holds the request's params.
                          items:
                            maxLength: 256
                            type: string
                          maxItems: 256
                          type: array
                          x-kubernetes-list-type: atomic
                        paths:
                          description: |-
                            paths are the patterns on which MCP's own methods and read-only calls are
                            free; the default is /mcp. A charged call matches on any path.
                          items:
                            maxLength: 1024
                            type: string
                          maxItems: 16
                          type: array
                          x-kubernetes-list-type: atomic
                        pins:
                          additionalProperties:
                            type: string
                          description: |-
                            pins gives the digest of each tool's definition, from `irbudget pin`. Once
                            tools/list shows another, the tool's calls count as unmatched.
                          maxProperties: 256
                          type: object
                        tools:
                          description: tools lists tool names, or "*" for every tool.
                          items:
                            maxLength: 256
                            type: string
                          maxItems: 256
                          type: array
                          x-kubernetes-list-type: atomic
                      required:
                      - hosts
                      type: object
                    schema:
                      description: schema is a JSON Schema for args. A call that matches
                        but fails it is denied.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    tcp:
                      description: tcp matches connections of any protocol, and passes
                        them through unopened.
                      properties:
                        hosts:
                          description: |-
                            hosts lists names, addresses, "*" or, for tls, "*.suffix", each with an
                            optional port. Without a port, any port matches.
                          items:
                            maxLength: 261
                            type: string
                          maxItems: 64
                          type: array
                          x-kubernetes-list-type: atomic
                      required:
                      - hosts
                      type: object
                    tls:
                      description: tls matches connections by server name, and passes
                        them through unopened.
                      properties:
                        hosts:
                          description: |-
                            hosts lists names, addresses, "*" or, for tls, "*.suffix", each with an
                            optional port. Without a port, any port matches.
                          items:
                            maxLength: 261
                            type: string
                          maxItems: 64
                          type: array
                          x-kubernetes-list-type: atomic
                      required:
                      - hosts
                      type: object
                    when:
                      description: |-
                        when narrows the match with a CEL condition over args, params, query and
                        headers. If it fails to evaluate, it counts as true for a charged class
                        and false for a free one.
                      maxLength: 4096
                      type: string
                  type: object
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
              noEffect:
                description: |-
                  noEffect is a CEL condition over response, and the request, by which the
                  tool promises that nothing happened.
                maxLength: 4096
                type: string
              noEffectStatuses:
                description: |-
                  noEffectStatuses are the HTTP statuses by which the tool promises that
                  nothing happened, so that the charge is released. The default is 400, 401,
                  402, 403, 404, 405, 422 and 429. An empty list never releases one.
                items:
                  format: int32
                  type: integer
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
              receipt:
                description: receipt names each effect, so that it can be refunded
                  and settled.
                properties:
                  id:
                    description: id is a CEL expression over the successful response,
                      and the request.
                    maxLength: 4096
                    type: string
                  retention:
                    description: retention is how long the effect can be refunded
                      or settled. The default is 90d.
                    maxLength: 32
                    type: string
                required:
                - id
                type: object
              reversibility:
                description: reversibility ReadOnly makes the calls free. Every other
                  value needs charges.
                enum:
                - ReadOnly
                - Reversible
                - Compensatable
                - Irreversible
                type: string
            required:
            - match
            - reversibility
            type: object
          status:
            description: status says whether sidecars use the class.
            properties:
              conditions:
                description: conditions holds Ready, and where they apply ToolChanged
                  and Underpriced.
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
              hosts:
                description: hosts summarises the hosts that the class matches.
                type: string
              observedGeneration:
                description: observedGeneration is the generation that this status
                  describes.
                format: int64
                type: integer
              price:
                description: price summarises the share of each value that is charged
                  at confidence 0.95.
                type: string
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
