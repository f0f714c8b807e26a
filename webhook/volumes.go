package webhook

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// The kinds of volume that every pod may have. The first five are filled from the
// node or the API server. A claim leads only to storage that an operator has set
// up, and an image is pulled as a container's is.
var harmlessVolumes = []string{"emptyDir", "configMap", "secret", "downwardAPI", "projected", "persistentVolumeClaim", "ephemeral", "image"}

// The chart's schema has the same pattern.
var allowedVolumePattern = regexp.MustCompile(`^([a-z][A-Za-z0-9]{0,62}|csi/[A-Za-z0-9][A-Za-z0-9._-]{0,62})$`)

func checkAllowedVolumes(kinds []string) error {
	for _, kind := range kinds {
		if kind == "hostPath" {
			return errors.New("hostPath volumes cannot be allowed: they could show a pod the sidecar's secrets")
		}
		if !allowedVolumePattern.MatchString(kind) {
			return fmt.Errorf("the allowed volume %q must be a field of a pod's volume, such as nfs, or csi/DRIVER", kind)
		}
	}
	return nil
}

// volumeSource is read from the pod's JSON, because the Go types drop a kind that is newer than they are.
type volumeSource struct {
	kind string
	// These are the fields by which the kinds name a Secret.
	SecretName           string                      `json:"secretName"`
	SecretRef            corev1.LocalObjectReference `json:"secretRef"`
	NodePublishSecretRef corev1.LocalObjectReference `json:"nodePublishSecretRef"`
}

// readVolumeSources returns one source for each volume. The API server refuses a volume with several.
func readVolumeSources(podJSON []byte) ([]volumeSource, error) {
	var pod struct {
		Spec struct {
			Volumes []map[string]json.RawMessage `json:"volumes"`
		} `json:"spec"`
	}
	if err := json.Unmarshal(podJSON, &pod); err != nil {
		return nil, err
	}
	sources := make([]volumeSource, len(pod.Spec.Volumes))
	for i, volume := range pod.Spec.Volumes {
		for key, value := range volume {
			// The source is the only field of a volume that is an object.
			if len(value) == 0 || value[0] != '{' {
				continue
			}
			var source volumeSource
			if err := json.Unmarshal(value, &source); err != nil {
				return nil, fmt.Errorf("spec.volumes[%d].%s: %w", i, key, err)
			}
			source.kind = key
			sources[i] = source
		}
	}
	return sources, nil
}

func (r *rules) volume(at *field.Path, v corev1.Volume, source volumeSource, allowed []string) {
	if isOwnVolume(v.Name) {
		r.forbid(!wasInjected(r.pod), at.Child("name"), "irbudget adds this volume itself; remove or rename yours")
		return
	}
	at = at.Child(source.kind)
	if v.HostPath != nil {
		r.forbid(true, at, bypassesSidecar)
		return
	}

	entry := source.kind
	if v.CSI != nil {
		entry = "csi/" + v.CSI.Driver
	}
	isAllowed := slices.Contains(harmlessVolumes, source.kind) || slices.Contains(allowed, source.kind) || slices.Contains(allowed, entry)
	r.forbid(!isAllowed, at, "the node could connect for this volume, past irbudget's sidecar; use a PersistentVolumeClaim, "+
		"or an operator can add "+entry+" to the chart value sidecar.allowedVolumes")

	r.forbid(source.SecretName == credentialsSecret, at.Child("secretName"), readsSecrets)
	r.forbid(source.SecretRef.Name == credentialsSecret, at.Child("secretRef"), readsSecrets)
	r.forbid(source.NodePublishSecretRef.Name == credentialsSecret, at.Child("nodePublishSecretRef"), readsSecrets)
	for i, part := range cmp.Or(v.Projected, &corev1.ProjectedVolumeSource{}).Sources {
		at := at.Child("sources").Index(i)
		token := part.ServiceAccountToken
		r.forbid(part.Secret != nil && part.Secret.Name == credentialsSecret, at.Child("secret", "name"), readsSecrets)
		r.forbid(token != nil && token.Audience == v1alpha1.TokenAudience, at.Child("serviceAccountToken", "audience"), readsSecrets)
	}
}
