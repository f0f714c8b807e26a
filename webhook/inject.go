package webhook

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"gomodules.xyz/jsonpatch/v2"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/podenv"
)

// droppedCapabilities are taken from every agent. Any of them would let a process take the sidecar's identity or evade capture.
var droppedCapabilities = []corev1.Capability{"NET_RAW", "SETUID", "SETGID"}

func wasInjected(pod *corev1.Pod) bool { return pod.Annotations[annotationSeal] != "" }

// injectable says whether the sidecar can be added to a pod. If it cannot, the validator refuses the pod,
// unless the namespace only observes.
func injectable(r *podRequest) bool {
	spec := &r.pod.Spec
	// In the node's network, capture would redirect the whole node.
	if spec.HostNetwork || spec.OS != nil && spec.OS.Name != corev1.Linux {
		return false
	}
	for _, c := range allContainers(spec) {
		if isReserved(c.Name) && (!wasInjected(r.pod) || !c.isInit) {
			return false
		}
	}
	return wasInjected(r.pod) || !slices.ContainsFunc(spec.Volumes, func(v corev1.Volume) bool { return isOwnVolume(v.Name) })
}

// patch returns the JSON patch that injects a new pod, or adapts the new ephemeral containers of a running one.
// It changes the pod in place and then moves containers in separate operations. A plain diff would shift
// the fields that this version does not know from one init container to the next.
func (s *Sidecar) patch(r *podRequest) ([]jsonpatch.Operation, error) {
	before, err := json.Marshal(r.pod)
	if err != nil {
		return nil, err
	}
	var moves []jsonpatch.Operation
	if r.old != nil && wasInjected(r.old) {
		r.capture = r.old.Annotations[v1alpha1.LabelCapture]
		for i := len(r.old.Spec.EphemeralContainers); i < len(r.pod.Spec.EphemeralContainers); i++ {
			adapt((*corev1.Container)(&r.pod.Spec.EphemeralContainers[i].EphemeralContainerCommon), r)
		}
	} else if r.old == nil && injectable(r) {
		moves = s.inject(r)
	}
	after, err := json.Marshal(r.pod)
	if err != nil {
		return nil, err
	}
	patch, err := jsonpatch.CreatePatch(before, after)
	return append(patch, moves...), err
}

// inject adds irbudget's containers and volumes, and returns the operations that put its containers first.
// It always replaces irbudget's own parts, so a copy of an injected pod is brought up to date, and nothing
// that its author wrote there survives.
func (s *Sidecar) inject(r *podRequest) (moves []jsonpatch.Operation) {
	spec := &r.pod.Spec
	for _, c := range allContainers(spec) {
		if !isReserved(c.Name) {
			adapt(c.Container, r)
		}
	}
	// The sidecar's token needs a service account, and the admission step that fills it in may be off.
	spec.ServiceAccountName = cmp.Or(spec.ServiceAccountName, "default")
	for _, volume := range volumes() {
		spec.Volumes = upsert(spec.Volumes, volume, func(v corev1.Volume) bool { return v.Name == volume.Name })
	}
	own := s.containers(r)
	metav1.SetMetaDataAnnotation(&r.pod.ObjectMeta, v1alpha1.LabelCapture, r.capture)
	metav1.SetMetaDataAnnotation(&r.pod.ObjectMeta, annotationSeal, s.seal(r.governance, own, spec.Volumes))

	if len(spec.InitContainers) == 0 {
		spec.InitContainers = own
		return nil
	}
	for i, c := range slices.Backward(spec.InitContainers) {
		if isReserved(c.Name) {
			moves = append(moves, jsonpatch.NewOperation("remove", fmt.Sprint("/spec/initContainers/", i), nil))
		}
	}
	for i, c := range own {
		moves = append(moves, jsonpatch.NewOperation("add", fmt.Sprint("/spec/initContainers/", i), c))
	}
	return moves
}

// upsert replaces the first item for which same is true, or else appends.
func upsert[T any](items []T, item T, same func(T) bool) []T {
	if i := slices.IndexFunc(items, same); i >= 0 {
		items[i] = item
		return items
	}
	return append(items, item)
}

// adapt points one of the agent's containers at the sidecar.
func adapt(c *corev1.Container, r *podRequest) {
	mount := corev1.VolumeMount{Name: trustVolume, MountPath: podenv.TrustDir, ReadOnly: true}
	c.VolumeMounts = upsert(c.VolumeMounts, mount, func(m corev1.VolumeMount) bool { return m.MountPath == mount.MountPath })
	for _, v := range agentVariables(r.governance) {
		setVariable(c, v, r.observe)
	}
	if r.old == nil && !r.observe {
		replaceAccountMount(c)
	}
	if r.redirects() && !r.observe {
		confine(c, r.pod.Spec.SecurityContext)
	}
}

// agentVariables make an agent trust the sidecar and, unless its traffic is redirected, use it as a proxy.
func agentVariables(g governance) []podenv.Variable {
	proxy := fmt.Sprint("127.0.0.1:", podenv.ProxyPort)
	if g.redirects() {
		return append(podenv.Variables(podenv.TrustDir, ""), podenv.APIVariable(proxy))
	}
	const direct = "localhost,127.0.0.1,::1"
	return append(podenv.Variables(podenv.TrustDir, proxy),
		podenv.Variable{Name: "NO_PROXY", Value: direct},
		podenv.Variable{Name: "no_proxy", Value: direct},
		podenv.APIVariable(proxy),
	)
}

// replaceAccountMount makes Kubernetes clients trust the sidecar. It moves the service account's folder
// aside, and mounts the sidecar's version of it in its place.
func replaceAccountMount(c *corev1.Container) {
	i := slices.IndexFunc(c.VolumeMounts, func(m corev1.VolumeMount) bool { return m.MountPath == podenv.AccountDir })
	if i < 0 || c.VolumeMounts[i].Name == trustVolume {
		return
	}
	c.VolumeMounts[i].MountPath = podenv.RealAccountDir
	replacement := corev1.VolumeMount{Name: trustVolume, SubPath: podenv.AccountSubdir, MountPath: podenv.AccountDir, ReadOnly: true}
	c.VolumeMounts = append(c.VolumeMounts, replacement)
	// A class can name this host, but not each cluster's address.
	setVariable(c, podenv.Variable{Name: "KUBERNETES_SERVICE_HOST", Value: "kubernetes.default.svc"}, true)
}

// setVariable gives a container a variable. Unless keepOwn is set, it replaces the container's own value,
// or adds to it in the case of Java's options.
func setVariable(c *corev1.Container, v podenv.Variable, keepOwn bool) {
	// Of several entries with one name, the last counts.
	var own *corev1.EnvVar
	for i := range c.Env {
		if c.Env[i].Name == v.Name {
			own = &c.Env[i]
		}
	}
	switch {
	case own == nil:
		c.Env = append(c.Env, corev1.EnvVar{Name: v.Name, Value: v.Value})
	case keepOwn, strings.HasSuffix(own.Value, v.Value):
		// The container's value stays.
	case v.Name != podenv.JavaOptions:
		*own = corev1.EnvVar{Name: v.Name, Value: v.Value}
	case own.ValueFrom == nil:
		own.Value += " " + v.Value
	default:
		c.Env = append(c.Env, corev1.EnvVar{Name: v.Name, Value: "$(" + v.Name + ") " + v.Value})
	}
}

// confine sets the security options that a container leaves unset. An unsafe option that it does set is left for the validator to refuse.
func confine(c *corev1.Container, pod *corev1.PodSecurityContext) {
	if c.SecurityContext == nil {
		c.SecurityContext = &corev1.SecurityContext{}
	}
	sc := c.SecurityContext
	if sc.Capabilities == nil {
		sc.Capabilities = &corev1.Capabilities{}
	}
	sc.Capabilities.Drop = append(sc.Capabilities.Drop, undropped(sc.Capabilities)...)
	// The API server would refuse these two with a message that names neither.
	if sc.AllowPrivilegeEscalation == nil && !isTrue(sc.Privileged) && !slices.Contains(sc.Capabilities.Add, "CAP_SYS_ADMIN") {
		sc.AllowPrivilegeEscalation = new(false)
	}
	// The image's own USER could be the sidecar's. Group 0 is what most images run with anyway.
	if user, group := identity(sc, pod); user == nil && group == nil {
		sc.RunAsGroup = new(int64(0))
	}
}

// undropped returns those of droppedCapabilities that a container does not drop yet.
func undropped(capabilities *corev1.Capabilities) []corev1.Capability {
	return slices.DeleteFunc(slices.Clone(droppedCapabilities), func(c corev1.Capability) bool {
		return capabilities != nil && (slices.Contains(capabilities.Drop, c) || slices.Contains(capabilities.Drop, "ALL"))
	})
}
