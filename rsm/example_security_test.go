package rsm_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"github.com/heardof/heardof/rsm"
)

func useSecret(cfg *rsm.Config) error {
	secret, err := os.ReadFile("cluster.secret")
	if err != nil {
		return err
	}
	cfg.Secret = bytes.TrimSpace(secret)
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
		cert, err := tls.LoadX509KeyPair(cfg.ID+".crt", cfg.ID+".key")
		if err != nil {
			return nil, err
		}
		pem, err := os.ReadFile("ca.crt")
		if err != nil {
			return nil, err
		}
		pool := x509.NewCertPool()
		pool.AppendCertsFromPEM(pem)
		return &tls.Config{Certificates: []tls.Certificate{cert}, RootCAs: pool}, nil
	}}
}
