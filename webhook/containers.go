package webhook

import (
	"cmp"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"
)

var specPath = field.NewPath("spec")

type container struct {
	*corev1.Container
	at     *field.Path
	isInit bool
}

// allContainers leaves out ephemeral ones, which a new pod cannot have.
func allContainers(spec *corev1.PodSpec) (all []container) {
	for i := range spec.InitContainers {
		all = append(all, container{&spec.InitContainers[i], specPath.Child("initContainers").Index(i), true})
	}
	for i := range spec.Containers {
		all = append(all, container{&spec.Containers[i], specPath.Child("containers").Index(i), false})
	}
	return all
}

// identity returns nil for what is left to the image. pod may be nil.
func identity(c *corev1.SecurityContext, pod *corev1.PodSecurityContext) (user, group *int64) {
	pod = cmp.Or(pod, &corev1.PodSecurityContext{})
	return cmp.Or(c.RunAsUser, pod.RunAsUser), cmp.Or(c.RunAsGroup, pod.RunAsGroup)
}

func isTrue(b *bool) bool { return b != nil && *b }
