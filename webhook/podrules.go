package webhook

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/policy"
)

// harmlessCapabilities are those that a container may add. None gives control of the network, the node or another container.
var harmlessCapabilities = []string{
	"AUDIT_WRITE", "CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "IPC_LOCK", "KILL", "MKNOD",
	"NET_BIND_SERVICE", "SETFCAP", "SETPCAP", "SYS_CHROOT", "SYS_NICE", "SYS_PTRACE",
}

const (
	bypassesSidecar = "it would let the pod get round irbudget's sidecar"
	readsSecrets    = "only irbudget's sidecar may read this"
	usesSidecarID   = "this user and group belong to irbudget's sidecar; choose another"
)

// rules collects the faults of a governed pod.
type rules struct {
	*podRequest
	faults field.ErrorList
}

func (r *rules) forbid(broken bool, at *field.Path, why string) {
	if broken {
		r.faults = append(r.faults, field.Forbidden(at, why))
	}
}

// checkPod returns the faults of a new pod. It sees the final pod, after every mutating webhook.
func (s *Sidecar) checkPod(req *podRequest) field.ErrorList {
	r := &rules{podRequest: req}
	spec := &req.pod.Spec
	r.isolation(spec, s.AllowCustomDNS)
	for i, volume := range spec.Volumes {
		r.volume(specPath.Child("volumes").Index(i), volume, req.volumeSources[i], s.AllowedVolumes)
	}
	ownCount := len(s.containers(req))
	injected := wasInjected(req.pod) && len(spec.InitContainers) >= ownCount
	for i, c := range allContainers(spec) {
		if isReserved(c.Name) {
			r.forbid(!injected || i >= ownCount, c.at.Child("name"), "irbudget adds this container itself; remove or rename yours")
		} else {
			r.container(c.at, c.Container, injected)
		}
	}
	if len(r.faults) > 0 {
		return r.faults
	}
	intact := injected && s.sealMatches(req, spec.InitContainers[:ownCount])
	r.forbid(!intact, specPath.Child("initContainers"), "irbudget's containers must come first, with its volumes, "+
		"exactly as it injected them; check whether another mutating webhook changes them")
	return r.faults
}

func (r *rules) isolation(spec *corev1.PodSpec, allowCustomDNS bool) {
	r.forbid(spec.HostNetwork, specPath.Child("hostNetwork"), bypassesSidecar)
	r.forbid(spec.HostPID, specPath.Child("hostPID"), bypassesSidecar)
	r.forbid(spec.HostIPC, specPath.Child("hostIPC"), bypassesSidecar)
	r.forbid(isTrue(spec.ShareProcessNamespace), specPath.Child("shareProcessNamespace"),
		"it would show the pod the sidecar's memory and files")
	r.forbid(spec.OS != nil && spec.OS.Name != corev1.Linux, specPath.Child("os"), "irbudget governs only Linux pods")
	if sc := spec.SecurityContext; sc != nil {
		at := specPath.Child("securityContext")
		r.sidecarIDs(at, map[string]*int64{"runAsUser": sc.RunAsUser, "runAsGroup": sc.RunAsGroup, "fsGroup": sc.FSGroup})
		r.forbid(slices.Contains(sc.SupplementalGroups, podenv.SidecarID), at.Child("supplementalGroups"), usesSidecarID)
	}
	if !allowCustomDNS {
		const why = "it could point a free host's name at a charged tool; an operator can allow it with the chart value sidecar.allowCustomDNS"
		dns := cmp.Or(spec.DNSConfig, &corev1.PodDNSConfig{})
		r.forbid(len(spec.HostAliases) > 0, specPath.Child("hostAliases"), why)
		r.forbid(len(dns.Nameservers) > 0, specPath.Child("dnsConfig", "nameservers"), why)
		r.forbid(len(dns.Searches) > 0, specPath.Child("dnsConfig", "searches"), why)
	}
}

func (r *rules) sidecarIDs(at *field.Path, ids map[string]*int64) {
	for _, name := range slices.Sorted(maps.Keys(ids)) {
		r.forbid(ids[name] != nil && *ids[name] == podenv.SidecarID, at.Child(name), usesSidecarID)
	}
}

func (r *rules) container(at *field.Path, c *corev1.Container, injected bool) {
	r.privileges(at.Child("securityContext"), cmp.Or(c.SecurityContext, &corev1.SecurityContext{}), injected)
	r.secrets(at, c)
	r.kubeletCalls(at, c)
}

// secrets keeps a container from reading the sidecar's files and credentials, and from writing to its trust volume.
func (r *rules) secrets(at *field.Path, c *corev1.Container) {
	for i, mount := range c.VolumeMounts {
		at := at.Child("volumeMounts").Index(i)
		r.forbid(slices.Contains(privateVolumes, mount.Name), at, readsSecrets)
		r.forbid(mount.Name == trustVolume && !mount.ReadOnly, at.Child("readOnly"), "only irbudget's sidecar may write here")
	}
	for i, variable := range c.Env {
		from := variable.ValueFrom
		if from == nil {
			continue
		}
		at := at.Child("env").Index(i).Child("valueFrom")
		r.forbid(from.SecretKeyRef != nil && from.SecretKeyRef.Name == credentialsSecret, at.Child("secretKeyRef"), readsSecrets)
		r.forbid(from.FileKeyRef != nil && isOwnVolume(from.FileKeyRef.VolumeName), at.Child("fileKeyRef"), readsSecrets)
	}
	for i, from := range c.EnvFrom {
		r.forbid(from.SecretRef != nil && from.SecretRef.Name == credentialsSecret, at.Child("envFrom").Index(i).Child("secretRef"), readsSecrets)
	}
}

// kubeletCalls refuses probes and lifecycle hooks that name another host.
func (r *rules) kubeletCalls(at *field.Path, c *corev1.Container) {
	const fromNode = "the kubelet would make this call from outside the pod, past irbudget's sidecar"
	probes := map[string]*corev1.Probe{"startupProbe": c.StartupProbe, "livenessProbe": c.LivenessProbe, "readinessProbe": c.ReadinessProbe}
	for name, probe := range probes {
		r.forbid(probe != nil && probe.HTTPGet != nil && probe.HTTPGet.Host != "", at.Child(name, "httpGet", "host"), fromNode)
		r.forbid(probe != nil && probe.TCPSocket != nil && probe.TCPSocket.Host != "", at.Child(name, "tcpSocket", "host"), fromNode)
	}
	hooks := cmp.Or(c.Lifecycle, &corev1.Lifecycle{})
	for name, hook := range map[string]*corev1.LifecycleHandler{"postStart": hooks.PostStart, "preStop": hooks.PreStop} {
		r.forbid(hook != nil && hook.HTTPGet != nil && hook.HTTPGet.Host != "", at.Child("lifecycle", name, "httpGet", "host"), fromNode)
	}
}

func (r *rules) privileges(at *field.Path, sc *corev1.SecurityContext, injected bool) {
	before := len(r.faults)
	r.forbid(isTrue(sc.Privileged), at.Child("privileged"), bypassesSidecar)
	r.sidecarIDs(at, map[string]*int64{"runAsUser": sc.RunAsUser, "runAsGroup": sc.RunAsGroup})
	for i, capability := range cmp.Or(sc.Capabilities, &corev1.Capabilities{}).Add {
		name := strings.TrimPrefix(strings.ToUpper(string(capability)), "CAP_")
		r.forbid(!slices.Contains(harmlessCapabilities, name), at.Child("capabilities", "add").Index(i), name+": "+bypassesSidecar)
	}
	if !injected || !r.redirects() || len(r.faults) > before {
		return
	}
	// The mutating webhook sets these, unless the pod or a later webhook says otherwise.
	user, group := identity(sc, r.pod.Spec.SecurityContext)
	mayEscalate := sc.AllowPrivilegeEscalation == nil || *sc.AllowPrivilegeEscalation
	r.forbid(mayEscalate, at.Child("allowPrivilegeEscalation"), "a setuid file could become irbudget's sidecar; set it to false")
	r.forbid(len(undropped(sc.Capabilities)) > 0, at.Child("capabilities", "drop"), "must have NET_RAW, SETUID and SETGID, or ALL")
	r.forbid(user == nil && group == nil, at.Child("runAsUser"), "the image could run as irbudget's sidecar; set runAsUser or runAsGroup")
}

// checkUpdate returns the faults in what can change in a pod: labels, annotations, images and ephemeral containers.
func checkUpdate(req *podRequest, budgets []*policy.Budget) field.ErrorList {
	r := &rules{podRequest: req}
	for _, key := range []string{annotationSeal, v1alpha1.LabelCapture} {
		r.forbid(r.pod.Annotations[key] != r.old.Annotations[key], field.NewPath("metadata", "annotations").Key(key), "only irbudget sets this")
	}
	if !wasInjected(r.old) {
		return r.faults // The pod predates the namespace's label, and is governed once it is replaced.
	}
	r.capture = r.old.Annotations[v1alpha1.LabelCapture]
	r.labelChanges(budgets)
	r.imageChanges()
	r.newEphemeralContainers()
	return r.faults
}

// labelChanges keeps a pod from moving to another budget.
func (r *rules) labelChanges(budgets []*policy.Budget) {
	keys := sets.KeySet(r.pod.Labels).Union(sets.KeySet(r.old.Labels))
	for _, key := range sets.List(keys) {
		now, has := r.pod.Labels[key]
		was, had := r.old.Labels[key]
		i := slices.IndexFunc(budgets, func(b *policy.Budget) bool { return b.ReadsLabel(key) })
		if i < 0 {
			continue
		}
		why := "the RiskBudget " + budgets[i].Name + " selects pods by this label; replace the pod to change it"
		r.forbid(now != was || has != had, field.NewPath("metadata", "labels").Key(key), why)
	}
}

func (r *rules) imageChanges() {
	const why = "irbudget's containers cannot be changed; replace the pod to upgrade them"
	updated := r.pod.Spec.InitContainers
	for i, old := range r.old.Spec.InitContainers {
		changed := i < len(updated) && updated[i].Image != old.Image
		r.forbid(isReserved(old.Name) && changed, specPath.Child("initContainers").Index(i).Child("image"), why)
	}
}

func (r *rules) newEphemeralContainers() {
	for i := len(r.old.Spec.EphemeralContainers); i < len(r.pod.Spec.EphemeralContainers); i++ {
		c := &r.pod.Spec.EphemeralContainers[i]
		at := specPath.Child("ephemeralContainers").Index(i)
		r.forbid(!sidecarHasRun(r.old), at, "it could start before irbudget has confined the pod; add it once irbudget-sidecar is running")
		r.forbid(isReserved(c.TargetContainerName), at.Child("targetContainerName"), "it would show the sidecar's memory and files")
		r.container(at, (*corev1.Container)(&c.EphemeralContainerCommon), true)
	}
}

// sidecarHasRun says whether the sidecar has ever started. The kubelet starts an ephemeral container without
// waiting for the init containers.
func sidecarHasRun(pod *corev1.Pod) bool {
	return slices.ContainsFunc(pod.Status.InitContainerStatuses, func(s corev1.ContainerStatus) bool {
		return s.Name == sidecarContainer && (s.State.Running != nil || s.RestartCount > 0)
	})
}
