package webhook

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"path"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// annotationSeal proves that irbudget's parts of a pod are as a replica of the
// webhook wrote them. Comparing them with this replica's own would refuse pods
// during an upgrade, while one replica injects and another validates.
const annotationSeal = "irbudget.dev/seal"

// sealed is what the seal covers. Replicas of different versions must agree on it.
type sealed struct {
	Namespace, Capture string
	Observe            bool
	Containers         []corev1.Container
	Volumes            []corev1.Volume
}

// seal returns the HMAC of irbudget's own containers and volumes.
func (s *Sidecar) seal(g governance, containers []corev1.Container, volumes []corev1.Volume) string {
	parts := sealed{Namespace: g.namespace, Capture: g.capture, Observe: g.observe}
	for _, c := range containers {
		parts.Containers = append(parts.Containers, sealedFields(*c.DeepCopy()))
	}
	parts.Volumes = slices.DeleteFunc(slices.Clone(volumes), func(v corev1.Volume) bool { return !isOwnVolume(v.Name) })
	mac := hmac.New(sha256.New, s.SealKey())
	_ = json.NewEncoder(mac).Encode(parts) // API types always encode
	return hex.EncodeToString(mac.Sum(nil))
}

// sealMatches says whether a pod's seal is right for these containers, its volumes and its namespace.
func (s *Sidecar) sealMatches(r *podRequest, own []corev1.Container) bool {
	if r.pod.Annotations[v1alpha1.LabelCapture] != r.capture {
		return false
	}
	want := s.seal(r.governance, own, r.pod.Spec.Volumes)
	return hmac.Equal([]byte(r.pod.Annotations[annotationSeal]), []byte(want))
}

// sealedFields returns the part of a container that the seal covers. It leaves out what a cluster's other
// admission steps add to every container: resources, a pull policy, and the tokens of workload identity.
func sealedFields(c corev1.Container) corev1.Container {
	c.Resources = corev1.ResourceRequirements{}
	c.ResizePolicy = nil
	c.ImagePullPolicy = ""
	c.Env = slices.DeleteFunc(c.Env, func(v corev1.EnvVar) bool { return !steersSidecar(v.Name) })
	c.VolumeMounts = slices.DeleteFunc(c.VolumeMounts, func(m corev1.VolumeMount) bool {
		return m.ReadOnly && strings.HasPrefix(path.Clean(m.MountPath), "/var/run/secrets/")
	})
	if c.StartupProbe != nil {
		c.StartupProbe = &corev1.Probe{ProbeHandler: c.StartupProbe.ProbeHandler}
	}
	return c
}
