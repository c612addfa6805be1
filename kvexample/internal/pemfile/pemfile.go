// Package pemfile makes TLS settings from files, which may be replaced while
// they are in use.
package pemfile

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"sync"

	"github.com/heardof/heardof/rsm"
)

// Names are those of a certificate chain, its key and, optionally, the
// authorities that sign the other side's certificate.
type Names struct{ Cert, Key, CA string }

// Follow returns settings that look at the files for each new connection. While
// they do not load, as between replacing a certificate and its key, or fail the
// optional check, those that last did stay in use.
func Follow(names Names, check func(*tls.Config) error, logger *slog.Logger) (*tls.Config, error) {
	f := &follower{names: names, check: check, logger: logger.With("certificate", names.Cert)}
	if err := f.refresh(); err != nil {
		return nil, err
	}
	return &tls.Config{GetConfigForClient: f.current}, nil
}

type follower struct {
	names  Names
	check  func(*tls.Config) error
	logger *slog.Logger

	mu      sync.Mutex
	config  *tls.Config
	loaded  [3]string // the contents that config came from
	problem string    // the last that was logged
}

func (f *follower) current(*tls.ClientHelloInfo) (*tls.Config, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.config
	if err := f.refresh(); err == nil {
		f.problem = ""
	} else if err.Error() != f.problem {
		f.problem = err.Error()
		f.logger.Warn("the TLS files do not load, so the earlier ones stay in use", "cause", err)
	}
	if f.config != before {
		f.logger.Info("loaded new TLS files", "expires", f.config.Certificates[0].Leaf.NotAfter)
	}
	return f.config, nil
}

func (f *follower) refresh() error {
	var contents [3]string
	for i, name := range []string{f.names.Cert, f.names.Key, f.names.CA} {
		if name == "" {
			continue
		}
		data, err := rsm.ReadCredential(name)
		if err != nil {
			return err
		}
		contents[i] = string(data)
	}
	if f.config != nil && contents == f.loaded {
		return nil
	}
	cert, err := tls.X509KeyPair([]byte(contents[0]), []byte(contents[1]))
	if err != nil {
		return fmt.Errorf("%s and %s: %w", f.names.Cert, f.names.Key, err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{cert}}
	if f.names.CA != "" {
		config.RootCAs, err = parsePool(f.names.CA, []byte(contents[2]))
	}
	if err == nil && f.check != nil {
		err = f.check(config)
	}
	if err == nil {
		f.config, f.loaded = config, contents
	}
	return err
}

// Authorities returns the certificates in a file.
func Authorities(name string) (*x509.CertPool, error) {
	data, err := rsm.ReadCredential(name)
	if err != nil {
		return nil, err
	}
	return parsePool(name, data)
}

func parsePool(name string, data []byte) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("%s holds no certificate in PEM", name)
	}
	return pool, nil
}
