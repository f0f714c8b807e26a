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

// ParseKeys reads PEM public keys. Its error is worded to follow the name of the file or flag that they came from.
func ParseKeys(text string) (keys Keys, _ error) {
	errKey := errors.New("must hold Ed25519 public keys in PEM, which start with -----BEGIN PUBLIC KEY-----")
	text = strings.TrimPrefix(text, "\ufeff")
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes) // A key that does not parse fails the assertion below.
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
	if len(keys) == 0 {
		return nil
	}
	text := class.Annotations[v1alpha1.AnnotationSignature]
	if text == "" {
		return field.Required(SignaturePath, "only signed classes are trusted here; sign it with irbudget sign")
	}
	signature, _ := base64.StdEncoding.DecodeString(text) // A damaged signature verifies under no key.
	message, err := signedBytes(class)
	verifies := func(key ed25519.PublicKey) bool { return ed25519.Verify(key, message, signature) }
	if err != nil || !slices.ContainsFunc(keys, verifies) {
		return field.Forbidden(SignaturePath,
			"the class has changed since it was signed, or its key is not trusted; sign it again with irbudget sign")
	}
	return nil
}

// Sign returns the value of the signature annotation.
func Sign(class *v1alpha1.EffectClass, key ed25519.PrivateKey) (string, error) {
	message, err := signedBytes(class)
	return base64.StdEncoding.EncodeToString(ed25519.Sign(key, message)), err
}

// signedBytes returns the message that a signature covers. It must be the same for a file and for what the API server makes
// of that file, in every version. So keys are sorted, and an amount such as 250000.50 is spelled in one way.
func signedBytes(class *v1alpha1.EffectClass) ([]byte, error) {
	spec := class.Spec.DeepCopy()
	for i := range spec.Charges {
		c := &spec.Charges[i]
		c.Value = respell(c.Value)
		c.MaxValue = respell(c.MaxValue)
		c.IfAbsent = respell(c.IfAbsent)
	}
	if spec.Compensation != nil {
		for i, recovered := range spec.Compensation.Recovered {
			spec.Compensation.Recovered[i].Value = respell(recovered.Value)
		}
	}
	encoded, err := json.Marshal(spec)
	if err == nil {
		encoded, err = CanonicalJSON(encoded)
	}
	return append([]byte("irbudget.dev EffectClass 1\n"+class.Name+"\n"), encoded...), err
}

// respell returns an amount in its canonical spelling, and any other text as it is.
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
