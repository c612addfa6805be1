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
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/pemfile"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/transport"
)

const (
	minSecretBytes = 16
	maxSecretBytes = 4 << 10
	// idMark stands for a member's ID in --tls-identity.
	idMark = "{id}"
)

// securityOptions name files. No flag takes a secret itself, as every user of a
// machine can read command lines.
type securityOptions struct {
	secretFile, tokenFile string
	peers, https          pemfile.Names
	insecure              bool

	acceptSecretFiles          []string
	acceptTLS, acceptPlaintext bool
	identities                 []string

	// peerSecrets are those that securePeers has read.
	peerSecrets [][]byte
}

func (o *securityOptions) define(flags *flag.FlagSet) {
	flags.StringVar(&o.secretFile, "secret-file", "", "secure the peer port with the secret in `FILE`, which all members share (default $"+api.SecretVariable+")")
	flags.StringVar(&o.peers.Cert, "tls-cert", "", "secure the peer port with the certificate in `FILE`, which names this node's ID or its --tls-identity")
	flags.StringVar(&o.peers.Key, "tls-key", "", "the `FILE` with the key of --tls-cert")
	flags.StringVar(&o.peers.CA, "tls-ca", "", "the `FILE` with the authorities that sign the members' certificates")
	flags.Func("tls-identity", "the DNS or URI SAN that a member's certificate has in place of its ID, for one member or for all, with "+idMark+" for the ID: `[ID=]NAME,...`", o.addIdentities)
	flags.Func("accept-secret-file", "also let in members with the secret in `FILE`; may be repeated", func(name string) error {
		if name == "" {
			return errors.New("it is empty")
		}
		o.acceptSecretFiles = append(o.acceptSecretFiles, name)
		return nil
	})
	flags.BoolVar(&o.acceptTLS, "accept-tls", false, "use the --tls flags only to let in members with certificates, and connect with the secret or in plaintext")
	flags.BoolVar(&o.acceptPlaintext, "accept-plaintext", false, "also let in members with no security, while turning it on or off: whoever reaches the peer port can read and change the data")
	flags.BoolVar(&o.insecure, "insecure", false, "open the peer port beyond loopback with no security: whoever reaches it can read and change the data")
	flags.StringVar(&o.tokenFile, "token-file", "", "serve only HTTP requests that bear the token in `FILE` (default $"+api.TokenVariable+")")
	flags.StringVar(&o.https.Cert, "http-cert", "", "serve HTTPS with the certificate in `FILE`")
	flags.StringVar(&o.https.Key, "http-key", "", "the `FILE` with the key of --http-cert")
}

// addIdentities takes one --tls-identity. "a=x,y" reads as two names for a, but would
// let the certificate with y speak for every member.
func (o *securityOptions) addIdentities(text string) error {
	items := splitList(text)
	forOne := func(item string) bool { return strings.Contains(item, "=") }
	shared := slices.IndexFunc(items, func(item string) bool { return !forOne(item) && !strings.Contains(item, idMark) })
	switch {
	case len(items) == 0:
		return errors.New("it is empty")
	case shared >= 0 && slices.ContainsFunc(items, forOne):
		return fmt.Errorf("%q would speak for every member: put ID= before it, or give it a flag of its own if all share it", items[shared])
	}
	o.identities = append(o.identities, items...)
	return nil
}

// securePeers completes the configuration of a node that will listen on addr.
func (o *securityOptions) securePeers(cfg *rsm.Config, addr string, logger *slog.Logger) (err error) {
	if cfg.Secret, err = readSecret("secret-file", o.secretFile, api.SecretVariable, rsm.ReadSecret); err != nil {
		return err
	}
	for _, file := range o.acceptSecretFiles {
		secret, err := readSecret("accept-secret-file", file, "", rsm.ReadSecret)
		if err != nil {
			return err
		}
		cfg.AcceptSecrets = append(cfg.AcceptSecrets, secret)
	}
	if err := o.checkPeerFlags(cfg.Secret != nil, addr); err != nil {
		return err
	}
	o.peerSecrets = append([][]byte{cfg.Secret}, cfg.AcceptSecrets...)
	cfg.Insecure, cfg.AcceptPlaintext = o.insecure, o.acceptPlaintext
	if o.peers.Cert == "" {
		return nil
	}
	if cfg.Identities, err = parseIdentities(o.identities); err != nil {
		return err
	}
	own := transport.Config{Identities: cfg.Identities}
	own.Self.ID = cfg.ID
	fits := func(c *tls.Config) error {
		candidate := own
		candidate.TLS = c
		return candidate.CheckSecurity()
	}
	if o.acceptTLS {
		cfg.AcceptTLS, err = pemfile.Follow(o.peers, fits, logger)
	} else {
		cfg.TLS, err = pemfile.Follow(o.peers, fits, logger)
	}
	return err
}

// checkPeerFlags checks what the flags for the peer port say together.
func (o *securityOptions) checkPeerFlags(hasSecret bool, addr string) error {
	hasFiles := o.peers != (pemfile.Names{})
	certified := hasFiles && !o.acceptTLS
	switch plain := !certified && !hasSecret; {
	case hasFiles && (o.peers.Cert == "" || o.peers.Key == "" || o.peers.CA == ""):
		return usagef("--tls-cert, --tls-key and --tls-ca go together")
	case !hasFiles && (o.acceptTLS || len(o.identities) > 0):
		return usagef("--accept-tls and --tls-identity need --tls-cert, --tls-key and --tls-ca")
	case certified && hasSecret, o.insecure && !plain:
		return usagef("choose one of a secret (--secret-file or $%s), the --tls flags and --insecure; the --accept flags let in the other kinds", api.SecretVariable)
	case plain && (o.acceptTLS || len(o.acceptSecretFiles) > 0) && !o.acceptPlaintext:
		return usagef("--accept-secret-file and --accept-tls alone secure nothing: give a secret or certificates to connect with, or --accept-plaintext while turning security on or off")
	case plain && !o.insecure && beyondLoopback(addr):
		return usagef("whoever reaches %s could read and change the data: give all members one secret in --secret-file or $%s, "+
			"or use the --tls flags, or --insecure on a network that you trust", addr, api.SecretVariable)
	}
	return nil
}

// parseIdentities reads items such as "a=spiffe://example.org/east" and
// "{id}.kv.prod.svc". It returns nil for none.
func parseIdentities(items []string) (func(id string) []string, error) {
	if len(items) == 0 {
		return nil, nil
	}
	const everyone = ""
	names := map[string][]string{}
	for _, item := range items {
		id, name, forOne := strings.Cut(item, "=")
		if id, name = strings.TrimSpace(id), strings.TrimSpace(name); !forOne {
			id, name = everyone, item
		}
		if forOne && id == "" || name == "" || strings.ContainsAny(strings.ReplaceAll(name, idMark, ""), "{} \t") {
			return nil, usagef("--tls-identity: %q is not NAME or ID=NAME, in which %s may stand for the ID", item, idMark)
		}
		names[id] = append(names[id], name)
	}
	return func(id string) []string {
		all := slices.Concat(names[id], names[everyone])
		for i, name := range all {
			all[i] = strings.ReplaceAll(name, idMark, id)
		}
		return all
	}, nil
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
		if https, err = pemfile.Follow(o.https, nil, logger); err == nil {
			warnOfExpiry(https, logger)
		}
	case open:
		logger.Warn("the token and the data cross the network in the clear; --http-cert and --http-key give HTTPS")
	}
	if err == nil && token != "" {
		o.warnOfToken(token, logger)
	}
	return token, https, err
}

// plainToken matches one that is too short for 16 random bytes in base64, or is words.
var plainToken = regexp.MustCompile(`^(.{0,21}|[A-Za-z][a-z]*([_.-]+[A-Za-z][a-z]*)*[_.-]?[0-9]{0,4}!?)$|(?i:token|secret|passw|change.?me|0123456789|0000000000)`)

func (o *securityOptions) warnOfToken(token string, logger *slog.Logger) {
	if plainToken.MatchString(token) {
		logger.Warn("the token is not random, so whoever reaches the HTTP port may guess it; openssl rand -hex 32 makes a good one")
	}
	if slices.ContainsFunc(o.peerSecrets, func(secret []byte) bool { return string(secret) == token }) {
		logger.Warn("the token is also a secret of the peer port, so every client can pose as a member")
	}
}

// warnOfExpiry looks at the HTTPS certificate now and then every hour, for as long as
// the process runs. It warns as early as a node does of its own.
func warnOfExpiry(https *tls.Config, logger *slog.Logger) {
	if current, err := https.GetConfigForClient(nil); err == nil {
		leaf := current.Certificates[0].Leaf
		if left := time.Until(leaf.NotAfter); left < 0 {
			logger.Warn("the HTTPS certificate has expired, so clients refuse it", "expired", leaf.NotAfter)
		} else if left < min(leaf.NotAfter.Sub(leaf.NotBefore)/4, 30*24*time.Hour) {
			logger.Warn("the HTTPS certificate expires soon", "expires", leaf.NotAfter)
		}
	}
	time.AfterFunc(time.Hour, func() { warnOfExpiry(https, logger) })
}

// beyondLoopback leaves a bad address to Listen. The node and the HTTP guard
// refuse strangers in any case: this is for an early error that names the flags.
func beyondLoopback(addr string) bool {
	resolved, err := net.ResolveTCPAddr("tcp", addr)
	return err == nil && addr != "" && !resolved.IP.IsLoopback()
}

func readToken(file string) (string, error) {
	data, err := readSecret("token-file", file, api.TokenVariable, rsm.ReadCredential)
	// A variable that a shell has filled from a file has that file's byte-order mark.
	token := strings.TrimPrefix(string(data), "\ufeff")
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", errors.New("the token must be printable ASCII with no spaces")
	}
	return token, err
}

// readSecret prefers the file to the environment, and returns nil if there is
// neither. Its errors leave out the file's name, which may be the secret by mistake.
func readSecret(flagName, file, variable string, read func(name string) ([]byte, error)) (secret []byte, err error) {
	source := "--" + flagName
	switch text := os.Getenv(variable); {
	case file != "":
		secret, err = read(file)
	case text != "":
		source, secret = "$"+variable, []byte(strings.TrimSpace(text))
	default:
		return nil, nil
	}
	if named := new(fs.PathError); errors.As(err, &named) {
		err = named.Err
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", source, err)
	case len(secret) < minSecretBytes:
		return nil, fmt.Errorf("%s has %d bytes, and needs at least %d; openssl rand -hex 32 makes one", source, len(secret), minSecretBytes)
	case len(secret) > maxSecretBytes:
		return nil, fmt.Errorf("%s has more than %d bytes", source, maxSecretBytes)
	}
	return secret, nil
}

// readAuthorities returns nil, for the system's, if there is no file.
func readAuthorities(file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	return pemfile.Authorities(file)
}
