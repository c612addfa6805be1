package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/pemfile"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/transport"
)

const (
	minSecretBytes = 16
	maxSecretBytes = 4 << 10
)

// securityOptions name files. No flag takes a secret itself, as every user of a
// machine can read command lines.
type securityOptions struct {
	secretFile, tokenFile string
	peers, https          pemfile.Names
	insecure              bool
}

func (o *securityOptions) define(flags *flag.FlagSet) {
	flags.StringVar(&o.secretFile, "secret-file", "", "secure the peer port with the secret in `FILE`, which all members share (default $"+api.SecretVariable+")")
	flags.StringVar(&o.peers.Cert, "tls-cert", "", "secure the peer port with the certificate in `FILE`, which names this node's ID")
	flags.StringVar(&o.peers.Key, "tls-key", "", "the `FILE` with the key of --tls-cert")
	flags.StringVar(&o.peers.CA, "tls-ca", "", "the `FILE` with the authorities that sign the members' certificates")
	flags.BoolVar(&o.insecure, "insecure", false, "open the peer port beyond loopback with no security: whoever reaches it can read and change the data")
	flags.StringVar(&o.tokenFile, "token-file", "", "serve only HTTP requests that bear the token in `FILE` (default $"+api.TokenVariable+")")
	flags.StringVar(&o.https.Cert, "http-cert", "", "serve HTTPS with the certificate in `FILE`")
	flags.StringVar(&o.https.Key, "http-key", "", "the `FILE` with the key of --http-cert")
}

// securePeers completes the configuration of a node that will listen on addr.
func (o *securityOptions) securePeers(cfg *rsm.Config, addr string, logger *slog.Logger) error {
	secret, err := readSecret("secret-file", o.secretFile, api.SecretVariable)
	switch certified := o.peers != (pemfile.Names{}); {
	case err != nil:
		return err
	case certified && (o.peers.Cert == "" || o.peers.Key == "" || o.peers.CA == ""):
		return usagef("--tls-cert, --tls-key and --tls-ca go together")
	case certified && secret != "", o.insecure && (certified || secret != ""):
		return usagef("choose one of a secret (--secret-file or $%s), the --tls flags and --insecure", api.SecretVariable)
	case certified:
		fits := func(c *tls.Config) error { return transport.CheckSecurity(cfg.ID, c, nil) }
		cfg.TLS, err = pemfile.Follow(o.peers, fits, logger)
	case secret != "":
		cfg.Secret = []byte(secret)
	case o.insecure:
		cfg.Insecure = true
	case beyondLoopback(addr):
		return usagef("whoever reaches %s could read and change the data: give all members one secret in --secret-file or $%s, "+
			"or use the --tls flags, or --insecure on a network that you trust", addr, api.SecretVariable)
	}
	return err
}

// secureHTTP returns the token and the HTTPS settings for addr, if there are any.
func (o *securityOptions) secureHTTP(addr string, logger *slog.Logger) (token string, https *tls.Config, err error) {
	token, err = readToken(o.tokenFile)
	switch open := beyondLoopback(addr); {
	case err != nil:
	case (o.https.Cert == "") != (o.https.Key == ""):
		err = usagef("--http-cert and --http-key go together")
	case open && token == "":
		err = usagef("--http %s is beyond loopback, so it needs a token in --token-file or $%s", addr, api.TokenVariable)
	case o.https.Cert != "":
		https, err = pemfile.Follow(o.https, nil, logger)
	case open:
		logger.Warn("the token and the data cross the network in the clear; --http-cert and --http-key give HTTPS")
	}
	return token, https, err
}

// beyondLoopback leaves a bad address to Listen. The node and the HTTP guard
// refuse strangers in any case: this is for an early error that names the flags.
func beyondLoopback(addr string) bool {
	resolved, err := net.ResolveTCPAddr("tcp", addr)
	return err == nil && addr != "" && !resolved.IP.IsLoopback()
}

func readToken(file string) (string, error) {
	token, err := readSecret("token-file", file, api.TokenVariable)
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", errors.New("the token must be printable ASCII with no spaces")
	}
	return token, err
}

// readSecret prefers the file to the environment, and returns "" if there is
// neither. Its errors leave out the file's name, which may be the secret by mistake.
func readSecret(flagName, file, variable string) (string, error) {
	source, text := "$"+variable, os.Getenv(variable)
	if file != "" {
		data, err := pemfile.Read(file, maxSecretBytes)
		if named := new(fs.PathError); errors.As(err, &named) {
			err = named.Err
		}
		if err != nil {
			return "", fmt.Errorf("--%s: %w", flagName, err)
		}
		source, text = "--"+flagName, string(data)
	} else if text == "" {
		return "", nil
	}
	if text = strings.TrimSpace(text); len(text) < minSecretBytes || len(text) > maxSecretBytes {
		return "", fmt.Errorf("%s has %d bytes, and needs from %d to %d; openssl rand -hex 32 makes one", source, len(text), minSecretBytes, maxSecretBytes)
	}
	return text, nil
}

// readAuthorities returns nil, for the system's, if there is no file.
func readAuthorities(file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	return pemfile.Authorities(file)
}
