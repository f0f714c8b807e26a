package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
)

// AnnotationSignature holds a class's Ed25519 signature, from `irbudget sign`.
const AnnotationSignature = "irbudget.dev/signature"

// Reversibility says how far an effect can be undone.
// +kubebuilder:validation:Enum=ReadOnly;Reversible;Compensatable;Irreversible
type Reversibility string

// The degrees of reversibility. Only ReadOnly is free.
const (
	ReadOnly      Reversibility = "ReadOnly"
	Reversible    Reversibility = "Reversible"
	Compensatable Reversibility = "Compensatable"
	Irreversible  Reversibility = "Irreversible"
)

// Authority says what may pay for a call.
// +kubebuilder:validation:Enum=Budget;Exception
type Authority string

// The authorities.
const (
	AuthorityBudget    Authority = "Budget"
	AuthorityException Authority = "Exception"
)

// EffectClassSpec recognises one kind of tool call and prices it.
type EffectClassSpec struct {
	// reversibility ReadOnly makes the calls free. Every other value needs charges.
	Reversibility Reversibility `json:"reversibility"`

	// match lists the calls of this class; any one entry is enough.
	// +kubebuilder:validation:MaxItems=64
	// +listType=atomic
	Match []Match `json:"match"`

	// fallback also takes the calls to this class's hosts that match no class,
	// at the full maxValue of every charge, with no recovery.
	// +optional
	Fallback bool `json:"fallback,omitempty"`

	// charges holds one entry for each unit. A call to which none applies is denied.
	// +kubebuilder:validation:MaxItems=32
	// +listType=atomic
	// +optional
	Charges []Charge `json:"charges,omitempty"`

	// authority Exception lets only an ExceptionAllocation pay for these calls.
	// The default is Budget.
	// +optional
	Authority Authority `json:"authority,omitempty"`

	// correlation names a driver that these effects share with others of that
	// name. Absent, surges are sought in this class and across all such classes.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	Correlation string `json:"correlation,omitempty"`

	// noEffectStatuses are the HTTP statuses by which the tool promises that
	// nothing happened, so that the charge is released. The default is 400, 401,
	// 402, 403, 404, 405, 422 and 429. An empty list never releases one.
	// +kubebuilder:validation:MaxItems=64
	// +listType=atomic
	// +optional
	NoEffectStatuses []int32 `json:"noEffectStatuses,omitzero"`

	// noEffect is a CEL condition over response, and the request, by which the
	// tool promises that nothing happened.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	NoEffect string `json:"noEffect,omitempty"`

	// idempotency declares that the tool runs a repeated call only once.
	// +optional
	Idempotency *Idempotency `json:"idempotency,omitempty"`

	// receipt names each effect, so that it can be refunded and settled.
	// +optional
	Receipt *Receipt `json:"receipt,omitempty"`

	// compensation recognises the calls that undo an effect. It needs receipt.
	// +optional
	Compensation *Compensation `json:"compensation,omitempty"`

	// credential is a header that the sidecar adds to the admitted calls of this
	// class, so that the agent never holds it.
	// +optional
	Credential *Credential `json:"credential,omitempty"`
}

// Credential names a secret that only the sidecar can read.
type Credential struct {
	// key in the Secret irbudget-credentials of the agent's namespace. Where
	// that has no such key, calls go out as the agent sent them.
	// +kubebuilder:validation:MaxLength=253
	Key string `json:"key"`

	// header is replaced with prefix and the secret. The default is Authorization.
	// +kubebuilder:validation:MaxLength=128
	// +optional
	Header string `json:"header,omitempty"`

	// prefix goes before the secret, as in "Bearer ".
	// +kubebuilder:validation:MaxLength=128
	// +optional
	Prefix string `json:"prefix,omitempty"`

	// allowPlainHTTP also adds the credential to calls without TLS.
	// +optional
	AllowPlainHTTP bool `json:"allowPlainHTTP,omitempty"`
}

// Match recognises calls. It takes exactly one protocol.
type Match struct {
	// http matches a request by host, method and path.
	// +optional
	HTTP *HTTPMatch `json:"http,omitempty"`

	// mcp matches Model Context Protocol calls by host, and by tool or method.
	// +optional
	MCP *MCPMatch `json:"mcp,omitempty"`

	// tls matches connections by server name, and passes them through unopened.
	// +optional
	TLS *ConnectionMatch `json:"tls,omitempty"`

	// tcp matches connections of any protocol, and passes them through unopened.
	// +optional
	TCP *ConnectionMatch `json:"tcp,omitempty"`

	// when narrows the match with a CEL condition over args, params, query and
	// headers. If it fails to evaluate, it counts as true for a charged class
	// and false for a free one.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	When string `json:"when,omitempty"`

	// schema is a JSON Schema for args. A call that matches but fails it is denied.
	// +kubebuilder:pruning:PreserveUnknownFields
	// +optional
	Schema *runtime.RawExtension `json:"schema,omitempty"`
}

// Carried is a protocol that runs over an HTTP request.
// +kubebuilder:validation:Enum=GRPC;WebSocket
type Carried string

// The protocols that a match must name to allow.
const (
	CarriedGRPC      Carried = "GRPC"
	CarriedWebSocket Carried = "WebSocket"
)

// HTTPMatch recognises HTTP requests.
type HTTPMatch struct {
	// hosts lists names, addresses, "*.suffix" or "*", each with an optional
	// port. Without a port, any port matches.
	// +kubebuilder:validation:MaxItems=64
	// +kubebuilder:validation:items:MaxLength=261
	// +listType=atomic
	Hosts []string `json:"hosts"`

	// methods lists HTTP methods in upper case. Absent, any method matches.
	// +kubebuilder:validation:MaxItems=16
	// +kubebuilder:validation:items:MaxLength=32
	// +listType=atomic
	// +optional
	Methods []string `json:"methods,omitempty"`

	// path is a pattern: {name} takes one segment into params, * takes any one
	// segment, and a final ** takes the rest. Absent, any path matches.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	Path string `json:"path,omitempty"`

	// allow lets these protocols through too, at the class's price for each
	// call or connection. Their messages are not read.
	// +kubebuilder:validation:MaxItems=2
	// +listType=atomic
	// +optional
	Allow []Carried `json:"allow,omitempty"`
}

// MCPMatch recognises MCP calls. It needs tools, methods or both.
type MCPMatch struct {
	// hosts lists names, addresses, "*.suffix" or "*", each with an optional
	// port. Without a port, any port matches.
	// +kubebuilder:validation:MaxItems=64
	// +kubebuilder:validation:items:MaxLength=261
	// +listType=atomic
	Hosts []string `json:"hosts"`

	// paths are the patterns on which MCP's own methods and read-only calls are
	// free; the default is /mcp. A charged call matches on any path.
	// +kubebuilder:validation:MaxItems=16
	// +kubebuilder:validation:items:MaxLength=1024
	// +listType=atomic
	// +optional
	Paths []string `json:"paths,omitempty"`

	// tools lists tool names, or "*" for every tool.
	// +kubebuilder:validation:MaxItems=256
	// +kubebuilder:validation:items:MaxLength=256
	// +listType=atomic
	// +optional
	Tools []string `json:"tools,omitempty"`

	// methods lists JSON-RPC methods other than tools/call, such as
	// resources/read or acme/purge, or "*" for every method that is not MCP's
	// own. For these calls, args holds the request's params.
	// +kubebuilder:validation:MaxItems=256
	// +kubebuilder:validation:items:MaxLength=256
	// +listType=atomic
	// +optional
	Methods []string `json:"methods,omitempty"`

	// pins gives the digest of each tool's definition, from `irbudget pin`. Once
	// tools/list shows another, the tool's calls count as unmatched.
	// +kubebuilder:validation:MaxProperties=256
	// +optional
	Pins map[string]string `json:"pins,omitempty"`
}

// ConnectionMatch recognises whole connections. A charged class pays its
// fixed value for each.
type ConnectionMatch struct {
	// hosts lists names, addresses, "*" or, for tls, "*.suffix", each with an
	// optional port. Without a port, any port matches.
	// +kubebuilder:validation:MaxItems=64
	// +kubebuilder:validation:items:MaxLength=261
	// +listType=atomic
	Hosts []string `json:"hosts"`
}

// Charge prices a call in one unit.
type Charge struct {
	// unit is what budgets limit, such as USD or records. Case matters.
	// +kubebuilder:validation:MaxLength=63
	Unit string `json:"unit"`

	// when is a CEL condition for this entry to apply. If it fails to evaluate,
	// the entry applies.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	When string `json:"when,omitempty"`

	// value is what the call puts at stake: a number, or a CEL expression over
	// args, params, query and headers. Arithmetic is exact.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:pruning:PreserveUnknownFields
	// +optional
	Value Expression `json:"value,omitempty"`

	// maxValue denies a call whose value is higher.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:pruning:PreserveUnknownFields
	// +optional
	MaxValue Amount `json:"maxValue,omitempty"`

	// ifAbsent is the value of a call that lacks a field that value reads.
	// Without it, such a call is denied.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:pruning:PreserveUnknownFields
	// +optional
	IfAbsent Amount `json:"ifAbsent,omitempty"`

	// recovery is the share of the value that comes back when the call is
	// undone. Absent, nothing does.
	// +optional
	Recovery *Recovery `json:"recovery,omitempty"`

	// stressRecovery is the recovery in a surge. Every call is charged by it at
	// first, and gets the difference back once it is known not to be in one.
	// +optional
	StressRecovery *Recovery `json:"stressRecovery,omitempty"`
}

// Recovery is a distribution over shares from 0 to 1. It takes exactly one form.
type Recovery struct {
	// beta is a beta distribution.
	// +optional
	Beta *Beta `json:"beta,omitempty"`

	// fixed is a share that is always recovered.
	// +optional
	Fixed *float64 `json:"fixed,omitempty"`

	// samples are shares that were recovered in the past.
	// +kubebuilder:validation:MaxItems=4096
	// +listType=atomic
	// +optional
	Samples []float64 `json:"samples,omitempty"`
}

// Beta is the distribution with mean alpha / (alpha + beta).
type Beta struct {
	// alpha weighs towards recovery, from 0.01 to 100000.
	Alpha float64 `json:"alpha"`
	// beta weighs towards loss, from 0.01 to 100000.
	Beta float64 `json:"beta"`
}

// EffectClassStatus says whether sidecars use a class.
type EffectClassStatus struct {
	// observedGeneration is the generation that this status describes.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready, and where they apply ToolChanged and Underpriced.
	// +listType=map
	// +listMapKey=type
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`

	// hosts summarises the hosts that the class matches.
	// +optional
	Hosts string `json:"hosts,omitempty"`

	// price summarises the share of each value that is charged at confidence 0.95.
	// +optional
	Price string `json:"price,omitempty"`
}

// EffectClass is an entry in the trusted registry of tool calls and their prices.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:metadata:annotations="helm.sh/resource-policy=keep"
// +kubebuilder:resource:scope=Cluster,categories=irbudget
// +kubebuilder:printcolumn:name=Reversibility,type=string,JSONPath=`.spec.reversibility`
// +kubebuilder:printcolumn:name=Hosts,type=string,JSONPath=`.status.hosts`
// +kubebuilder:printcolumn:name=Price,type=string,JSONPath=`.status.price`
// +kubebuilder:printcolumn:name=Ready,type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name=State,type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].reason`
// +kubebuilder:printcolumn:name=Age,type=date,JSONPath=`.metadata.creationTimestamp`
type EffectClass struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec recognises one kind of tool call and prices it.
	Spec EffectClassSpec `json:"spec"`
	// status says whether sidecars use the class.
	// +optional
	Status EffectClassStatus `json:"status,omitzero"`
}

// EffectClassList is a list of EffectClasses.
// +kubebuilder:object:root=true
type EffectClassList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []EffectClass `json:"items"`
}
