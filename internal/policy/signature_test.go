package policy

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"strings"
	"testing"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// keyPair returns a private key that depends only on the seed, and its public key in PEM.
func keyPair(t *testing.T, seed byte) (ed25519.PrivateKey, string) {
	t.Helper()
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	der, err := x509.MarshalPKIXPublicKey(private.Public())
	expect(t, "error", err, nil)
	return private, string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

func classObject(t *testing.T, name, maxValue, signature string) *v1alpha1.EffectClass {
	t.Helper()
	spec, faults := decodeSpec[v1alpha1.EffectClassSpec](specJSON(paidClass))
	expectNoFaults(t, faults)
	spec.Charges[0].MaxValue = v1alpha1.Amount(maxValue)
	class := &v1alpha1.EffectClass{Spec: spec}
	class.Name = name
	class.Annotations = map[string]string{v1alpha1.AnnotationSignature: signature}
	return class
}

func TestOnlyWhatATrustedKeySignedIsAccepted(t *testing.T) {
	_, firstPublic := keyPair(t, 1)
	second, secondPublic := keyPair(t, 2)
	stranger, _ := keyPair(t, 3)
	trusted, err := ParseKeys(firstPublic + secondPublic)
	expect(t, "error", err, nil)
	sign := func(key ed25519.PrivateKey) string {
		signature, err := Sign(classObject(t, "pay", "50k", ""), key)
		expect(t, "error", err, nil)
		return signature
	}

	const changed = "has changed since it was signed, or its key is not trusted; sign it again with irbudget sign"
	for _, tc := range []struct{ name, class, maxValue, signature, message string }{
		{"any trusted key will do", "pay", "50k", sign(second), ""},
		{"an amount may be respelled", "pay", "50000.00", sign(second), ""},
		{"an amount may not change", "pay", "51k", sign(second), changed},
		{"the name may not change", "refund", "50k", sign(second), changed},
		{"another key is refused", "pay", "50k", sign(stranger), changed},
		{"a damaged signature is refused", "pay", "50k", "not base64", changed},
		{"an unsigned class is refused", "pay", "50k", "", "only signed classes are trusted here; sign it with irbudget sign"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			class := classObject(t, tc.class, tc.maxValue, tc.signature)
			source, err := EncodeClass(class, trusted)
			expect(t, "error", err, nil)
			// The webhook checks the object, and ledgerd compiles what it is sent. They must agree.
			for _, faults := range []error{CheckClass(class, trusted).ToAggregate(), decodeClass(source).Faults.ToAggregate()} {
				expect(t, "accepted", faults == nil, tc.message == "")
				if faults != nil && !strings.Contains(faults.Error(), tc.message) {
					t.Errorf("got %v, want a fault that says %q", faults, tc.message)
				}
			}
		})
	}
}

func TestWithoutKeysAnUnsignedClassIsAccepted(t *testing.T) {
	expectNoFaults(t, CheckClass(classObject(t, "pay", "50k", ""), nil))
}

// A change to these bytes would void every signature that users have made.
func TestSignedBytesNeverChange(t *testing.T) {
	message, err := signedBytes(classObject(t, "pay", "50k", ""))
	expect(t, "error", err, nil)
	expect(t, "message", string(message), "irbudget.dev EffectClass 1\npay\n"+
		`{"charges":[{"maxValue":"50000","unit":"USD","value":"args.amount"}],`+
		`"match":[{"http":{"hosts":["bank.test"]}}],"reversibility":"Irreversible"}`)
}

func TestDamagedKeysAreAnErrorAndNotAnEmptySet(t *testing.T) {
	_, public := keyPair(t, 1)
	for name, text := range map[string]string{
		"an empty file":                    "",
		"a key that is not PEM":            "ssh-ed25519 AAAA",
		"a block that is not a key":        "-----BEGIN PUBLIC KEY-----\nAAAA\n-----END PUBLIC KEY-----\n",
		"a truncated key after a good one": public + public[:40],
	} {
		_, err := ParseKeys(text)
		if err == nil || !strings.Contains(err.Error(), "must hold Ed25519 public keys in PEM") {
			t.Errorf("%s: got %v, want an error that names the format", name, err)
		}
	}
}
