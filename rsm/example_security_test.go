package rsm_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/heardof/heardof/rsm"
)

func useSecret(cfg *rsm.Config) error {
	secret, err := rsm.ReadSecret("cluster.secret")
	if err != nil {
		return err
	}
	cfg.Secret = secret
	return nil
}

func ExampleConfig_secret() {
	cfg := rsm.Config{ID: "a"}
	if err := useSecret(&cfg); err != nil {
		fmt.Println(err)
	}
}

// The files are read for each connection, so replacing them rotates the certificates.
func ExampleConfig_tls() {
	cfg := rsm.Config{ID: "a"}
	cfg.TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		chain, chainErr := rsm.ReadCredential(cfg.ID + ".crt")
		key, keyErr := rsm.ReadCredential(cfg.ID + ".key")
		authorities, caErr := rsm.ReadCredential("ca.crt")
		if err := errors.Join(chainErr, keyErr, caErr); err != nil {
			return nil, err
		}
		cert, err := tls.X509KeyPair(chain, key)
		if err != nil {
			return nil, err
		}
		pool := x509.NewCertPool()
		pool.AppendCertsFromPEM(authorities)
		return &tls.Config{Certificates: []tls.Certificate{cert}, RootCAs: pool}, nil
	}}
}

// The members are the pods of a StatefulSet, and their IDs the pods' names.
func ExampleConfig_identities() {
	cfg := rsm.Config{ID: "kv-0"}
	cfg.Identities = func(id string) []string {
		return []string{id + ".kv.prod.svc.cluster.local"}
	}
}
