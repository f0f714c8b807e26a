package v1alpha1

// LabelGovern on a namespace puts a sidecar in each of its new pods.
const LabelGovern = "irbudget.dev/govern"

// The values of LabelGovern. Under observe, nothing is ever blocked.
const (
	GovernEnabled = "enabled"
	GovernObserve = "observe"
)

// LabelCapture on a namespace chooses how its pods' traffic reaches the sidecar.
// As an annotation on a pod, it records the choice.
const LabelCapture = "irbudget.dev/capture"

// The values of LabelCapture.
const (
	CaptureRedirect = "Redirect"
	CaptureProxy    = "Proxy"
)

// TokenAudience is the audience of the service account tokens that ledgerd accepts.
const TokenAudience = "irbudget.dev/ledger"

// AnnotationReview marks a class that irbudget suggest has drafted. Whoever reviews it removes the annotation.
const AnnotationReview = "irbudget.dev/needs-review"
