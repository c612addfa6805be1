package transport

import (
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
)

const (
	minSecret = 16
	// keyLabel is HKDF's info. It is part of the wire format.
	keyLabel = "heardof transport key v1"
)

var errOtherSecret = errors.New("the secrets differ, or the other side uses certificates")

// sharedKey is mutual TLS in which every node holds the one key pair that the
// secret yields, and accepts no other. The certificate only carries the public
// key: nothing else in it is read, so clocks do not matter.
type sharedKey struct{ config *tls.Config }

func newSharedKey(secret []byte) (security, error) {
	if len(secret) < minSecret {
		return nil, fmt.Errorf("the Secret has %d bytes, and needs at least %d random ones", len(secret), minSecret)
	}
	seed, err := hkdf.Key(sha256.New, secret, nil, keyLabel, ed25519.SeedSize)
	if err != nil {
		return nil, fmt.Errorf("derive a key from the Secret: %w", err)
	}
	key := ed25519.NewKeyFromSeed(seed)
	public := key.Public().(ed25519.PublicKey)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "heardof"},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	if err != nil {
		return nil, fmt.Errorf("derive a certificate from the Secret: %w", err)
	}
	return sharedKey{harden(&tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		// These two skip the chain and the host name. TLS still makes the other
		// side prove that it holds the key which VerifyConnection is shown.
		InsecureSkipVerify: true, ClientAuth: tls.RequireAnyClientCert,
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !public.Equal(state.PeerCertificates[0].PublicKey) {
				return errOtherSecret
			}
			return nil
		},
	})}, nil
}

func (s sharedKey) dialer() (*tls.Config, error) { return s.config, nil }

func (s sharedKey) listener() *tls.Config { return s.config }

// checkName accepts any ID: whoever has the secret could certify any.
func (sharedKey) checkName(tls.ConnectionState, string) error { return nil }

func (sharedKey) whyRejected() string { return errOtherSecret.Error() }
