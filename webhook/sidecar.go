package webhook

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/podenv"
)

// Containers and volumes with this prefix are irbudget's own.
const reservedPrefix = "irbudget-"

const (
	captureContainer = reservedPrefix + "capture"
	sidecarContainer = podenv.SidecarContainer

	trustVolume       = reservedPrefix + "trust"
	stateVolume       = reservedPrefix + "state"
	identityVolume    = reservedPrefix + "identity"
	credentialsVolume = reservedPrefix + "credentials"

	credentialsSecret = "irbudget-credentials"
)

var (
	reservedContainers = []string{captureContainer, sidecarContainer}
	privateVolumes     = []string{stateVolume, identityVolume, credentialsVolume}
)

func isReserved(container string) bool { return slices.Contains(reservedContainers, container) }

func isOwnVolume(name string) bool {
	return name == trustVolume || slices.Contains(privateVolumes, name)
}

// Sidecar is what the webhook injects.
type Sidecar struct {
	Image      string
	PullPolicy corev1.PullPolicy
	Resources  corev1.ResourceRequirements
	// LedgerURL is found at LedgerAddress, if that is set, and signed by LedgerCA.
	LedgerURL, LedgerAddress string
	LedgerCA                 func() []byte
	// LedgerReplicas is a host:port that resolves to each replica.
	LedgerReplicas string
	// ExtraRoots is PEM.
	ExtraRoots []byte
	// AllowCustomDNS lets a pod's spec choose what names resolve to.
	AllowCustomDNS bool
	// AllowedVolumes are the kinds of volume that a pod may have besides those for which the
	// node connects nowhere that the pod chooses. Each is a field of a volume, such as "nfs",
	// or "csi/DRIVER" for one inline CSI driver.
	AllowedVolumes []string
	// SealKey is a secret that all replicas of the webhook share.
	SealKey func() []byte

	// clusterCA signs the API server's certificate.
	clusterCA func() []byte
}

// containers returns irbudget's own init containers, in the order in which they start.
func (s *Sidecar) containers(r *podRequest) []corev1.Container {
	sidecar := s.container(sidecarContainer, r.governance, podenv.SidecarID,
		"--captured="+strconv.FormatBool(r.redirects()),
		"--ledger="+s.LedgerURL,
		"--ledger-address="+s.LedgerAddress,
		"--ledger-replicas="+s.LedgerReplicas,
	)
	aliases := hostAliases(r.pod)
	if s.AllowCustomDNS && !r.observe && aliases != "" {
		sidecar.Args = append(sidecar.Args, "--host-aliases="+aliases)
	}
	sidecar.RestartPolicy = new(corev1.ContainerRestartPolicyAlways)
	sidecar.Env = []corev1.EnvVar{
		{Name: podenv.LedgerCAVariable, Value: string(s.LedgerCA())},
		{Name: podenv.ExtraRootsVariable, Value: string(s.ExtraRoots)},
		{Name: podenv.ClusterCAVariable, Value: string(s.clusterCA())},
	}
	sidecar.VolumeMounts = []corev1.VolumeMount{
		{Name: trustVolume, MountPath: podenv.TrustDir},
		{Name: stateVolume, MountPath: podenv.StateDir},
		{Name: identityVolume, MountPath: podenv.IdentityDir, ReadOnly: true},
		{Name: credentialsVolume, MountPath: podenv.CredentialsDir, ReadOnly: true},
	}
	// The agent's containers wait for this, so their first call finds the classes.
	readyz := &corev1.HTTPGetAction{Path: "/readyz", Port: intstr.FromInt32(podenv.HealthPort), Scheme: corev1.URISchemeHTTP}
	sidecar.StartupProbe = &corev1.Probe{
		ProbeHandler:     corev1.ProbeHandler{HTTPGet: readyz},
		PeriodSeconds:    1,
		TimeoutSeconds:   3,
		FailureThreshold: 600,
	}
	if !r.redirects() {
		return []corev1.Container{sidecar}
	}
	capture := s.container(captureContainer, r.governance, 0, "--install-capture")
	capture.SecurityContext.Capabilities.Add = []corev1.Capability{"NET_ADMIN"}
	capture.VolumeMounts = []corev1.VolumeMount{{Name: stateVolume, MountPath: podenv.StateDir}}
	return []corev1.Container{capture, sidecar}
}

// hostAliases lists the pod's aliases for the sidecar, which does not read /etc/hosts.
func hostAliases(pod *corev1.Pod) string {
	var pairs []string
	for _, alias := range pod.Spec.HostAliases {
		if _, err := netip.ParseAddr(alias.IP); err != nil {
			continue // Resolvers skip such a line of /etc/hosts too.
		}
		for _, name := range alias.Hostnames {
			pairs = append(pairs, name+"="+alias.IP)
		}
	}
	return strings.Join(pairs, ",")
}

// container returns an unprivileged container that runs the sidecar's program, with id as its user and group.
func (s *Sidecar) container(name string, g governance, id int64, args ...string) corev1.Container {
	return corev1.Container{
		Name:                     name,
		Image:                    s.Image,
		ImagePullPolicy:          s.PullPolicy,
		Resources:                s.Resources,
		Command:                  []string{"/sidecar"},
		Args:                     append(args, "--observe="+strconv.FormatBool(g.observe)),
		TerminationMessagePath:   corev1.TerminationMessagePathDefault,
		TerminationMessagePolicy: corev1.TerminationMessageFallbackToLogsOnError,
		SecurityContext: &corev1.SecurityContext{
			RunAsUser:                &id,
			RunAsGroup:               &id,
			RunAsNonRoot:             new(id != 0),
			AllowPrivilegeEscalation: new(false),
			ReadOnlyRootFilesystem:   new(true),
			Capabilities:             &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
			SeccompProfile:           &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
		},
	}
}

func volumes() []corev1.Volume {
	// Stating the default keeps the API server from changing what was sealed.
	mode := new(corev1.ProjectedVolumeSourceDefaultMode)
	inMemory := corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{Medium: corev1.StorageMediumMemory}}
	token := &corev1.ServiceAccountTokenProjection{Audience: v1alpha1.TokenAudience, ExpirationSeconds: new(int64(3600)), Path: "token"}
	identity := &corev1.ProjectedVolumeSource{DefaultMode: mode, Sources: []corev1.VolumeProjection{{ServiceAccountToken: token}}}
	credentials := &corev1.SecretVolumeSource{SecretName: credentialsSecret, Optional: new(true), DefaultMode: mode}
	return []corev1.Volume{
		{Name: trustVolume, VolumeSource: inMemory},
		{Name: stateVolume, VolumeSource: inMemory},
		{Name: identityVolume, VolumeSource: corev1.VolumeSource{Projected: identity}},
		{Name: credentialsVolume, VolumeSource: corev1.VolumeSource{Secret: credentials}},
	}
}

// steersSidecar says whether a variable could change what the sidecar trusts or where it connects.
func steersSidecar(variable string) bool {
	prefixes := []string{"IRBUDGET_", "SSL_", "GODEBUG", "RES_", "LOCALDOMAIN", "HOSTALIASES"}
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(variable, prefix) })
}
