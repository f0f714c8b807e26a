package main

import (
	"archive/tar"
	"bytes"
	"encoding/pem"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"golang.org/x/crypto/x509roots/fallback/bundle"
)

// writeRoots takes Mozilla's roots from a pinned module, not from the build machine.
func writeRoots(root string) error {
	var roots []byte
	for r := range bundle.Roots() {
		// PEM cannot say that a root is only partly trusted.
		if r.Constraint == nil {
			roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: r.Certificate})...)
		}
	}
	dir := filepath.Join(root, "etc/ssl/certs")
	return errors.Join(os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, "ca-certificates.crt"), roots, 0o644))
}

// addLayer leaves out owners and times, so the same source gives the same image.
func addLayer(image v1.Image, dir string) (v1.Image, error) {
	var archive bytes.Buffer
	w, tree := tar.NewWriter(&archive), os.DirFS(dir)
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		if entry.IsDir() {
			return w.WriteHeader(&tar.Header{Name: name + "/", Typeflag: tar.TypeDir, Mode: 0o755})
		}
		content, readErr := fs.ReadFile(tree, name)
		info, err := entry.Info()
		if err := errors.Join(readErr, err); err != nil {
			return err
		}
		header := &tar.Header{Name: name, Size: int64(len(content)), Mode: 0o644}
		if info.Mode()&0o100 != 0 {
			header.Mode = 0o755
		}
		err = w.WriteHeader(header)
		_, writeErr := w.Write(content)
		return errors.Join(err, writeErr)
	})
	if err := errors.Join(err, w.Close()); err != nil {
		return nil, err
	}
	layer, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(archive.Bytes())), nil }, tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	return mutate.AppendLayers(image, layer)
}
