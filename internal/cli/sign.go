package cli

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/policy"
)

func signCommand() *cobra.Command {
	var source policySource
	var keyFile string
	var generate, inPlace bool
	cmd := &cobra.Command{
		Use:     "sign --key FILE -f PATH",
		Short:   "Sign effect classes with an Ed25519 key",
		Long:    "Sign effect classes with an Ed25519 key, and print the files with each signature as an annotation.",
		Example: "  irbudget sign --key signer.pem --generate > signer.pub\n  irbudget sign --key signer.pem -f classes/ --write",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringArrayVarP(&source.paths, "filename", "f", nil, "a policy file, or a folder of them; may repeat")
	cmd.Flags().StringVar(&keyFile, "key", "", "the private key, as PKCS #8 PEM")
	cmd.Flags().BoolVar(&generate, "generate", false, "write a new key to --key, and print its public key")
	cmd.Flags().BoolVarP(&inPlace, "write", "w", false, "change the files instead of printing them")
	cobra.CheckErr(cmd.MarkFlagRequired("key"))
	cmd.MarkFlagsOneRequired("filename", "generate")
	cmd.MarkFlagsMutuallyExclusive("filename", "generate")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if generate {
			return generateKey(cmd, keyFile)
		}
		key, err := readPrivateKey(keyFile)
		if err != nil {
			return err
		}
		p, err := source.read(cmd.InOrStdin())
		if err != nil {
			return err
		}
		signatures := map[string]string{}
		for _, class := range p.Classes {
			signatures[class.Name], err = policy.Sign(class, key)
			if err != nil {
				return err
			}
		}
		return rewriteClasses(cmd, source.files, inPlace, func(class manifest.Editor) {
			class.Set(signatures[class.Name], "metadata", "annotations", v1alpha1.AnnotationSignature)
		})
	}
	return cmd
}

// rewriteClasses prints the edited files, or writes those that have a class.
func rewriteClasses(cmd *cobra.Command, files []manifest.File, inPlace bool, edit func(manifest.Editor)) error {
	for i, file := range files {
		edited, classes, err := manifest.EditClasses(file, edit)
		if err != nil {
			return fmt.Errorf("%s: %w", file.Name, err)
		}
		if !inPlace || file.Name == manifest.Stdin {
			if i > 0 {
				cmd.Println("---")
			}
			cmd.Print(edited)
			continue
		}
		if classes == 0 {
			continue
		}
		if err := file.Replace(edited); err != nil {
			return fmt.Errorf("%s: %w", file.Name, err)
		}
	}
	return nil
}

func generateKey(cmd *cobra.Command, path string) error {
	public, private, errKey := ed25519.GenerateKey(nil)
	privateDER, errPrivate := x509.MarshalPKCS8PrivateKey(private)
	publicDER, errPublic := x509.MarshalPKIXPublicKey(public)
	if err := errors.Join(errKey, errPrivate, errPublic); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	errWrite := pem.Encode(f, &pem.Block{Type: "PRIVATE KEY", Bytes: privateDER})
	errClose := f.Close()
	errPrint := pem.Encode(cmd.OutOrStdout(), &pem.Block{Type: "PUBLIC KEY", Bytes: publicDER})
	return errors.Join(errWrite, errClose, errPrint)
}

func readPrivateKey(path string) (ed25519.PrivateKey, error) {
	text, err := readText(path, nil)
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode([]byte(text)); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes) // A key that does not parse fails the type assertion.
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s is not an unencrypted Ed25519 private key in PEM; make one with --generate", path)
}
