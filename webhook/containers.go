package webhook

import (
	"cmp"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"
)

var specPath = field.NewPath("spec")

// container is one of a pod's containers, with its path for error messages.
type container struct {
	*corev1.Container
	at     *field.Path
	isInit bool
}

// allContainers returns the init containers and then the regular ones. A new pod cannot have ephemeral ones.
func allContainers(spec *corev1.PodSpec) (all []container) {
	for i := range spec.InitContainers {
		all = append(all, container{&spec.InitContainers[i], specPath.Child("initContainers").Index(i), true})
	}
	for i := range spec.Containers {
		all = append(all, container{&spec.Containers[i], specPath.Child("containers").Index(i), false})
	}
	return all
}

// identity returns the user and group that a container runs as. Each is nil if it is left to the image. pod may be nil.
func identity(c *corev1.SecurityContext, pod *corev1.PodSecurityContext) (user, group *int64) {
	pod = cmp.Or(pod, &corev1.PodSecurityContext{})
	return cmp.Or(c.RunAsUser, pod.RunAsUser), cmp.Or(c.RunAsGroup, pod.RunAsGroup)
}

func isTrue(b *bool) bool { return b != nil && *b }
