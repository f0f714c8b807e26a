package webhook

import (
	"cmp"
	"crypto/hmac"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/policy"
)

// What a container may add. None gives a hold on the network, the node or another container.
var harmlessCapabilities = []string{
	"AUDIT_WRITE", "CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "IPC_LOCK", "KILL", "MKNOD",
	"NET_BIND_SERVICE", "SETFCAP", "SETPCAP", "SYS_CHROOT", "SYS_NICE", "SYS_PTRACE",
}

const (
	getsRound    = "it would let the pod get round irbudget's sidecar"
	readsSecrets = "only irbudget's sidecar may read this"
	sidecarsOwn  = "this user and group belong to irbudget's sidecar; choose another"
)

// rules gathers what a governed pod may not have.
type rules struct {
	*podRequest
	faults field.ErrorList
}

func (r *rules) forbid(broken bool, at *field.Path, why string) {
	if broken {
		r.faults = append(r.faults, field.Forbidden(at, why))
	}
}

// checkPod sees the final pod, after every mutating webhook.
func (s *Sidecar) checkPod(req *podRequest) field.ErrorList {
	r, spec := &rules{podRequest: req}, &req.pod.Spec
	r.isolation(spec, s.AllowCustomDNS)
	for i, volume := range spec.Volumes {
		r.volume(specPath.Child("volumes").Index(i), volume, req.volumeSources[i], s.AllowedVolumes)
	}
	own := len(s.containers(req))
	injected := wasInjected(req.pod) && len(spec.InitContainers) >= own
	for i, c := range allContainers(spec) {
		r.forbid(isReserved(c.Name) && (!injected || i >= own), c.at.Child("name"), "irbudget adds this container itself; remove or rename yours")
		if !isReserved(c.Name) {
			r.container(c.at, c.Container, injected)
		}
	}
	intact := injected && req.pod.Annotations[v1alpha1.LabelCapture] == req.capture &&
		hmac.Equal([]byte(req.pod.Annotations[annotationSeal]), []byte(s.seal(req.regime, spec.InitContainers[:own], spec.Volumes)))
	r.forbid(!intact && len(r.faults) == 0, specPath.Child("initContainers"),
		"irbudget's containers must come first, with its volumes, exactly as it injected them; check whether another mutating webhook changes them")
	return r.faults
}

func (r *rules) isolation(spec *corev1.PodSpec, allowCustomDNS bool) {
	r.forbid(spec.HostNetwork, specPath.Child("hostNetwork"), getsRound)
	r.forbid(spec.HostPID, specPath.Child("hostPID"), getsRound)
	r.forbid(spec.HostIPC, specPath.Child("hostIPC"), getsRound)
	r.forbid(isTrue(spec.ShareProcessNamespace), specPath.Child("shareProcessNamespace"), "it would show the pod the sidecar's memory and files")
	r.forbid(spec.OS != nil && spec.OS.Name != corev1.Linux, specPath.Child("os"), "irbudget governs only Linux pods")
	if sc := spec.SecurityContext; sc != nil {
		at := specPath.Child("securityContext")
		r.sidecarIDs(at, map[string]*int64{"runAsUser": sc.RunAsUser, "runAsGroup": sc.RunAsGroup, "fsGroup": sc.FSGroup})
		r.forbid(slices.Contains(sc.SupplementalGroups, podenv.SidecarID), at.Child("supplementalGroups"), sidecarsOwn)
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
		r.forbid(ids[name] != nil && *ids[name] == podenv.SidecarID, at.Child(name), sidecarsOwn)
	}
}

func (r *rules) container(at *field.Path, c *corev1.Container, injected bool) {
	r.privileges(at.Child("securityContext"), cmp.Or(c.SecurityContext, &corev1.SecurityContext{}), injected)
	for i, mount := range c.VolumeMounts {
		r.forbid(slices.Contains(privateVolumes, mount.Name), at.Child("volumeMounts").Index(i), readsSecrets)
		r.forbid(mount.Name == trustVolume && !mount.ReadOnly, at.Child("volumeMounts").Index(i).Child("readOnly"), "only irbudget's sidecar may write here")
	}
	for i, v := range c.Env {
		r.forbid(v.ValueFrom != nil && v.ValueFrom.SecretKeyRef != nil && v.ValueFrom.SecretKeyRef.Name == credentialsSecret, at.Child("env").Index(i).Child("valueFrom", "secretKeyRef"), readsSecrets)
		r.forbid(v.ValueFrom != nil && v.ValueFrom.FileKeyRef != nil && isOwnVolume(v.ValueFrom.FileKeyRef.VolumeName), at.Child("env").Index(i).Child("valueFrom", "fileKeyRef"), readsSecrets)
	}
	for i, from := range c.EnvFrom {
		r.forbid(from.SecretRef != nil && from.SecretRef.Name == credentialsSecret, at.Child("envFrom").Index(i).Child("secretRef"), readsSecrets)
	}
	const fromNode = "the kubelet would make this call from outside the pod, past irbudget's sidecar"
	for name, probe := range map[string]*corev1.Probe{"startupProbe": c.StartupProbe, "livenessProbe": c.LivenessProbe, "readinessProbe": c.ReadinessProbe} {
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
	r.forbid(isTrue(sc.Privileged), at.Child("privileged"), getsRound)
	r.sidecarIDs(at, map[string]*int64{"runAsUser": sc.RunAsUser, "runAsGroup": sc.RunAsGroup})
	for i, capability := range cmp.Or(sc.Capabilities, &corev1.Capabilities{}).Add {
		name := strings.TrimPrefix(strings.ToUpper(string(capability)), "CAP_")
		r.forbid(!slices.Contains(harmlessCapabilities, name), at.Child("capabilities", "add").Index(i), name+": "+getsRound)
	}
	if !injected || !r.redirects() || len(r.faults) > before {
		return
	}
	// The mutating webhook sets these, unless the pod or a later webhook says otherwise.
	user, group := identity(sc, r.pod.Spec.SecurityContext)
	r.forbid(sc.AllowPrivilegeEscalation == nil || *sc.AllowPrivilegeEscalation, at.Child("allowPrivilegeEscalation"), "a setuid file could become irbudget's sidecar; set it to false")
	r.forbid(len(undropped(sc.Capabilities)) > 0, at.Child("capabilities", "drop"), "must have NET_RAW, SETUID and SETGID, or ALL")
	r.forbid(user == nil && group == nil, at.Child("runAsUser"), "the image could run as irbudget's sidecar; set runAsUser or runAsGroup")
}

// checkUpdate covers what can change in a pod: labels, annotations, images and ephemeral containers.
func checkUpdate(req *podRequest, budgets []*policy.Budget) field.ErrorList {
	r, pod, old := &rules{podRequest: req}, req.pod, req.old
	metadata := field.NewPath("metadata")
	for _, key := range []string{annotationSeal, v1alpha1.LabelCapture} {
		r.forbid(pod.Annotations[key] != old.Annotations[key], metadata.Child("annotations").Key(key), "only irbudget sets this")
	}
	if !wasInjected(old) {
		return r.faults // it predates the namespace's label, and a restart governs it
	}
	r.capture = old.Annotations[v1alpha1.LabelCapture]
	keys := slices.AppendSeq(slices.Collect(maps.Keys(pod.Labels)), maps.Keys(old.Labels))
	for _, key := range slices.Compact(slices.Sorted(slices.Values(keys))) {
		now, has := pod.Labels[key]
		was, had := old.Labels[key]
		if i := slices.IndexFunc(budgets, func(b *policy.Budget) bool { return b.ReadsLabel(key) }); i >= 0 {
			r.forbid(now != was || has != had, metadata.Child("labels").Key(key), "the RiskBudget "+budgets[i].Name+" selects pods by this label; replace the pod to change it")
		}
	}
	for i, c := range old.Spec.InitContainers {
		r.forbid(isReserved(c.Name) && i < len(pod.Spec.InitContainers) && pod.Spec.InitContainers[i].Image != c.Image,
			specPath.Child("initContainers").Index(i).Child("image"), "irbudget's containers cannot be changed; replace the pod to upgrade them")
	}
	for i := len(old.Spec.EphemeralContainers); i < len(pod.Spec.EphemeralContainers); i++ {
		at, c := specPath.Child("ephemeralContainers").Index(i), &pod.Spec.EphemeralContainers[i]
		r.forbid(!sidecarHasRun(old), at, "it could start before irbudget has confined the pod; add it once irbudget-sidecar is running")
		r.forbid(isReserved(c.TargetContainerName), at.Child("targetContainerName"), "it would show the sidecar's memory and files")
		r.container(at, (*corev1.Container)(&c.EphemeralContainerCommon), true)
	}
	return r.faults
}

// sidecarHasRun matters because the kubelet starts an ephemeral container without waiting for the init containers.
func sidecarHasRun(pod *corev1.Pod) bool {
	return slices.ContainsFunc(pod.Status.InitContainerStatuses, func(s corev1.ContainerStatus) bool {
		return s.Name == sidecarContainer && (s.State.Running != nil || s.RestartCount > 0)
	})
}
