// Command image builds Go programs into a container image, with no daemon and no base image.
//
//	go run ./hack/image -tag irbudget:0.1.0 -output dist ./cmd/manager ./cmd/ledgerd ./cmd/sidecar
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
)

var (
	tag           = flag.String("tag", "", "the image's name and tag")
	architectures = flag.String("arch", runtime.GOARCH, "the architectures, with commas between")
	output        = flag.String("output", "", "a folder for one NAME-ARCH.tar each, which kind, ctr and docker can load")
	push          = flag.Bool("push", false, "push all the architectures under the tag")
	user          = flag.String("user", "65532:65532", "the image's user")
	files         = flag.String("files", "", "a folder to add at the image's root")
)

func main() {
	flag.Parse()
	if err := run(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "image:", err)
		os.Exit(1)
	}
}

func run(packages []string) error {
	ref, err := name.NewTag(*tag)
	if err != nil || len(packages) == 0 || *output == "" && !*push {
		return errors.Join(errors.New("give -tag, -output or -push, and the packages, of which the first is the entrypoint"), err)
	}
	index := mutate.IndexMediaType(empty.Index, types.DockerManifestList)
	for arch := range strings.SplitSeq(*architectures, ",") {
		image, err := build(arch, ref.TagStr(), packages)
		if err != nil {
			return err
		}
		platform := &v1.Platform{OS: "linux", Architecture: arch}
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: platform}})
		if *output != "" {
			file := filepath.Join(*output, path.Base(ref.RepositoryStr())+"-"+arch+".tar")
			if err := os.MkdirAll(*output, 0o755); err != nil {
				return err
			}
			if err := tarball.WriteToFile(file, ref, image); err != nil {
				return err
			}
			fmt.Println(file)
		}
	}
	if *push {
		return remote.WriteIndex(ref, index, remote.WithAuthFromKeychain(authn.DefaultKeychain))
	}
	return nil
}

func build(arch, version string, packages []string) (v1.Image, error) {
	root, err := os.MkdirTemp("", "irbudget-image")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(root)
	// The binaries embed the time zones, so the image needs only them and the root certificates.
	if err := compile(root, arch, version, packages); err != nil {
		return nil, err
	}
	if err := writeRoots(root); err != nil {
		return nil, err
	}
	image, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{
		OS:           "linux",
		Architecture: arch,
		RootFS:       v1.RootFS{Type: "layers"},
		Config: v1.Config{
			User:       *user,
			Entrypoint: []string{"/" + path.Base(packages[0])},
			Labels:     map[string]string{"org.opencontainers.image.licenses": "Apache-2.0"},
		},
	})
	if err != nil {
		return nil, err
	}
	if *files != "" {
		image, err = addLayer(image, *files)
		if err != nil {
			return nil, err
		}
	}
	return addLayer(image, root)
}

// compile writes a static binary for each package into dir.
func compile(dir, arch, version string, packages []string) error {
	ldflags := "-ldflags=-s -w -X irbudget.dev/irbudget/internal/version.stamp=" + version
	args := append([]string{"build", "-trimpath", ldflags, "-o", dir + "/"}, packages...)
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+arch)
	cmd.Stderr = os.Stderr
	return cmd.Run()
}
