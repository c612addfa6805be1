package transport

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"time"
	"unicode/utf8"

	"github.com/heardof/heardof/internal/codec/text"
)

const minSecret = 16

// These are part of the wire format.
const (
	// keyLabel is HKDF's info.
	keyLabel = "heardof transport key v1"
	// readsText is the ALPN protocol by which a dialer says that it knows the clean
	// key of each of its secrets. It is only offered, and never chosen.
	readsText = "heardof-text-secret"
)

var errOtherSecret = errors.New("the secrets differ, or the other side uses certificates")

// sharedKey is the key pairs that a secret yields to every node that has it. Their
// certificates only carry the public key: nothing else in them is read, so clocks
// do not matter.
type sharedKey struct {
	// name says which of the Config's secrets it is.
	name string
	// clean comes from the secret as text, however an editor saved it. literal comes
	// from its very bytes, and is the only one that the first release knows. For
	// most secrets the two are the same.
	clean, literal *tls.Certificate
}

func newSharedKey(secret []byte) (k sharedKey, err error) {
	if len(secret) < minSecret {
		return k, fmt.Errorf("has %d bytes, and needs at least %d random ones", len(secret), minSecret)
	}
	k.literal, err = deriveCertificate(secret)
	k.clean = k.literal
	if clean := asText(secret); err == nil && len(clean) >= minSecret && !bytes.Equal(clean, secret) {
		k.clean, err = deriveCertificate(clean)
	}
	return k, err
}

// asText returns a secret that is not text as it is.
func asText(secret []byte) []byte {
	if clean := text.Clean(secret); utf8.Valid(clean) {
		return clean
	}
	return secret
}

func deriveCertificate(secret []byte) (*tls.Certificate, error) {
	seed, err := hkdf.Key(sha256.New, secret, nil, keyLabel, ed25519.SeedSize)
	if err != nil {
		return nil, fmt.Errorf("yields no key: %w", err)
	}
	key := ed25519.NewKeyFromSeed(seed)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "heardof"},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, fmt.Errorf("yields no certificate: %w", err)
	}
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}

// shownIn reports whether the other side presented either key.
func (k sharedKey) shownIn(state tls.ConnectionState) bool {
	return shows(state, k.clean) || shows(state, k.literal)
}

// shows reports whether the other side presented the key of a derived certificate.
// TLS makes it prove that it holds that key.
func shows(state tls.ConnectionState, derived *tls.Certificate) bool {
	public := derived.PrivateKey.(ed25519.PrivateKey).Public().(ed25519.PublicKey)
	return len(state.PeerCertificates) > 0 && public.Equal(state.PeerCertificates[0].PublicKey)
}
