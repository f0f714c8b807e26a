package policy

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
)

// SignaturePath is where a class's signature is.
var SignaturePath = field.NewPath("metadata", "annotations").Key(v1alpha1.AnnotationSignature)

// Keys are the trusted signers of classes. With none, any class is trusted.
type Keys []ed25519.PublicKey

// ParseKeys reads PEM public keys. Its error reads as a predicate of the source.
func ParseKeys(text string) (keys Keys, _ error) {
	errKey := errors.New("must hold Ed25519 public keys in PEM, which start with -----BEGIN PUBLIC KEY-----")
	text = strings.TrimPrefix(text, "\ufeff")
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes) // the assertion tells
		key, ok := parsed.(ed25519.PublicKey)
		if !ok {
			return nil, errKey
		}
		keys = append(keys, key)
	}
	// The decoder skips a damaged block, and no keys would trust everything.
	if len(keys) == 0 || len(keys) != strings.Count(text, "-----BEGIN") {
		return nil, errKey
	}
	return keys, nil
}

// Check returns nil if the class may be used.
func (keys Keys) Check(class *v1alpha1.EffectClass) *field.Error {
	text := class.Annotations[v1alpha1.AnnotationSignature]
	if len(keys) == 0 {
		return nil
	} else if text == "" {
		return field.Required(SignaturePath, "only signed classes are trusted here; sign it with irbudget sign")
	}
	signature, _ := base64.StdEncoding.DecodeString(text) // a damaged one verifies under no key
	message, err := signedBytes(class)
	if err != nil || !slices.ContainsFunc(keys, func(key ed25519.PublicKey) bool { return ed25519.Verify(key, message, signature) }) {
		return field.Forbidden(SignaturePath, "the class has changed since it was signed, or its key is not trusted; sign it again with irbudget sign")
	}
	return nil
}

// Sign returns the value of the signature annotation.
func Sign(class *v1alpha1.EffectClass, key ed25519.PrivateKey) (string, error) {
	message, err := signedBytes(class)
	return base64.StdEncoding.EncodeToString(ed25519.Sign(key, message)), err
}

// signedBytes must be the same for a file and for what the API server makes of
// it, in every version: keys are sorted, and 250000.50 is spelled one way.
func signedBytes(class *v1alpha1.EffectClass) ([]byte, error) {
	spec := class.Spec.DeepCopy()
	for i := range spec.Charges {
		c := &spec.Charges[i]
		c.Value, c.MaxValue, c.IfAbsent = respell(c.Value), respell(c.MaxValue), respell(c.IfAbsent)
	}
	for i := 0; spec.Compensation != nil && i < len(spec.Compensation.Recovered); i++ {
		spec.Compensation.Recovered[i].Value = respell(spec.Compensation.Recovered[i].Value)
	}
	encoded, err := json.Marshal(spec)
	if err == nil {
		encoded, err = CanonicalJSON(encoded)
	}
	return append([]byte("irbudget.dev EffectClass 1\n"+class.Name+"\n"), encoded...), err
}

func respell[T ~string](text T) T {
	if a, err := amount.Parse(string(text)); err == nil {
		return T(a.String())
	}
	return text
}

// CanonicalJSON sorts keys and drops white space and the named top-level keys.
func CanonicalJSON(data []byte, without ...string) ([]byte, error) {
	var object map[string]any
	if err := json.Unmarshal(data, &object); err != nil {
		return nil, err
	}
	for _, key := range without {
		delete(object, key)
	}
	return json.Marshal(object)
}
