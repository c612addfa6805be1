package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/client"
	"github.com/heardof/heardof/kvexample/internal/local"
	"github.com/heardof/heardof/kvexample/internal/pemfile"
	"github.com/heardof/heardof/rsm"
)

const secret, token = "a-secret-for-the-members", "a-token-for-the-clients"

func writeFile(t *testing.T, name, text string) string {
	t.Helper()
	testkit.Must(t, os.WriteFile(name, []byte(text), 0o600))
	return name
}

// certify writes a certificate that is its own authority to base.crt, and its key to base.key.
func certify(t *testing.T, base, id string) (cert string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	testkit.Must(t, err)
	template := &x509.Certificate{DNSNames: []string{id}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	testkit.Must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	testkit.Must(t, err)
	cert = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	writeFile(t, base+".crt", cert)
	writeFile(t, base+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	return cert
}

func TestServeRefusesUnsafeOrMuddledSecurity(t *testing.T) {
	t.Chdir(t.TempDir())
	a := newCluster(t, 1).Nodes[0]
	writeFile(t, "secret", secret)
	writeFile(t, "short", "\n")
	writeFile(t, "long", strings.Repeat("x", maxSecretBytes+1))
	writeFile(t, "spaced", "two words "+token)
	certify(t, "z", "z")
	for flags, cause := range map[string]string{
		"--listen 0.0.0.0:7001":           "give all members one secret",
		"--http :8001":                    "needs a token",
		"--http :8001 --insecure":         "needs a token",
		"--secret=" + secret:              "not defined",
		"--secret-file " + secret:         "--secret-file: ",
		"--secret-file short":             "has 0 bytes",
		"--token-file long":               "more than 4096 bytes",
		"--token-file spaced":             "no spaces",
		"--secret-file secret --insecure": "choose one",
		"--tls-cert z.crt":                "go together",
		"--http-key z.key":                "go together",
		"--accept-secret-file short":      "--accept-secret-file: the file is empty",
		"--accept-secret-file secret":     "alone secure nothing",
		"--accept-secret-file=":           "it is empty",
		"--accept-tls":                    "need --tls-cert",
		"--tls-identity a=x,y":            "would speak for every member",
		"--tls-identity {id}.kv":          "need --tls-cert",

		"--listen 0.0.0.0:7001 --accept-plaintext":                              "give all members one secret",
		"--tls-cert z.crt --tls-key z.key --tls-ca z.crt --accept-tls":          "alone secure nothing",
		"--tls-cert z.crt --tls-key z.key --tls-ca z.crt --tls-identity {ID}.x": "is not NAME or ID=NAME",
		"--tls-cert z.crt --tls-key z.key --tls-ca z.crt --tls-identity b=z":    `"a" does not name it`,

		"--http-cert z.crt --http-key secret":                                  "z.crt and secret",
		"--tls-cert z.crt --tls-key z.key --tls-ca z.crt":                      `"a" does not name it`,
		"--tls-cert z.crt --tls-key z.key --tls-ca secret":                     "holds no certificate",
		"--tls-cert z.crt --tls-key z.key --tls-ca z.crt --secret-file secret": "choose one",
	} {
		o := serveAs(t, a, strings.Fields(flags)...)
		if o.code == exitOK || !strings.Contains(o.stderr, cause) || strings.Contains(o.stderr, secret) || strings.Contains(o.stderr, token) {
			t.Errorf("%s gave %+v, want %q and no secret", flags, o, cause)
		}
	}
	holdsOnly(t, filepath.Dir(a.Dir), 0)
}

func TestSecretAndTokenComeFromAFileOrTheEnvironment(t *testing.T) {
	c, dir := newCluster(t, 2), t.TempDir()
	a, b := c.Nodes[0], c.Nodes[1]
	tokenFile := writeFile(t, filepath.Join(dir, "token"), token+"\n")
	a.Flags = append(a.Flags, "--secret-file", writeFile(t, filepath.Join(dir, "secret"), secret+"\r\n"), "--token-file", tokenFile)
	b.Env = []string{api.SecretVariable + "=" + secret, api.TokenVariable + "=" + token}
	var err error
	for _, n := range c.Nodes {
		n.Client, err = client.New(client.Options{Token: token}, n.URL())
		testkit.Must(t, err)
	}
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	for _, n := range c.Nodes {
		kvexample(t, nil, "put", "k", "v", "--endpoint", n.URL()).fails(t, exitFailed, "not applied", "a token is needed")
		kvexample(t, nil, "cluster", "status", "--endpoint", n.URL()).fails(t, exitFailed, "a token is needed")
	}
	kvexample(t, nil, "incr", "n", "--endpoint", b.URL(), "--token-file", tokenFile).succeeds(t, "1\n")
	t.Setenv(api.TokenVariable, token)
	t.Setenv(api.EndpointVariable, a.URL())
	kvexample(t, nil, "incr", "n").succeeds(t, "2\n")

	stranger, err := c.Add()
	testkit.Must(t, err)
	stranger.Env = []string{api.SecretVariable + "=not-" + secret}
	testkit.Must(t, stranger.Start())
	awaitStatus(t, stranger, "a refusal", func(st api.Status) bool { return strings.Contains(st.Problem, "the secrets differ") })
	for _, n := range c.Nodes {
		if text := logOf(n); strings.Contains(text, secret) || strings.Contains(text, token) {
			t.Errorf("node %s logged a secret", n.ID)
		}
	}
}

func TestCertificatesRotateWithoutARestart(t *testing.T) {
	t.Chdir(t.TempDir())
	c := newCluster(t, 2, "--tls-ca", "ca.crt")
	a, b := c.Nodes[0], c.Nodes[1]
	issue := func() { writeFile(t, "ca.crt", certify(t, "a", "a")+certify(t, "b", "b")) }
	connect := func(n *local.Node) {
		roots, err := readAuthorities("ca.crt")
		testkit.Must(t, err)
		n.Client, err = client.New(client.Options{RootCAs: roots}, "https://"+n.HTTP)
		testkit.Must(t, err)
	}
	issue()
	for _, n := range c.Nodes {
		n.Flags = append(n.Flags, "--tls-cert", n.ID+".crt", "--tls-key", n.ID+".key", "--http-cert", n.ID+".crt", "--http-key", n.ID+".key")
		connect(n)
	}
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	get := []string{"get", "k", "--endpoint", "https://" + a.HTTP}
	storeKeys(t, a, "k", "v")
	kvexample(t, nil, get...).fails(t, exitFailed, "certificate")

	writeFile(t, "a.key", "half written")
	kvexample(t, nil, append(get, "--ca", "ca.crt")...).succeeds(t, "v")
	awaitLog(t, a, "the earlier ones stay in use")

	// Node b restarts, so it has and trusts only new certificates. Node a does not.
	testkit.Must(t, b.Stop())
	issue()
	connect(a)
	connect(b)
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	storeKeys(t, b, "k", "w")
	kvexample(t, nil, append(get, "--ca", "ca.crt")...).succeeds(t, "w")
}

// asWindowsSaves returns text as the > of Windows PowerShell writes it.
func asWindowsSaves(t *testing.T, text string) string {
	data, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n"))))
	testkit.Must(t, err)
	return string(data)
}

// The nodes are at different steps from a secret to certificates, and each file is saved its own way.
func TestMixedSecurityFromFilesAsEditorsSaveThem(t *testing.T) {
	t.Chdir(t.TempDir())
	c := newCluster(t, 3, "--tls-ca", "ca.crt", "--tls-identity", "{id}.kv.svc,c=third.example", "--token-file", "token")
	a, b := c.Nodes[0], c.Nodes[1]
	writeFile(t, "token", asWindowsSaves(t, token+"\n"))
	writeFile(t, "ca.crt", "\ufeff"+certify(t, "c", "third.example")+"\ufeff"+strings.TrimSpace(certify(t, "b", "b.kv.svc"))+certify(t, "a", "a.kv.svc"))
	for _, name := range []string{"c.crt", "c.key"} {
		data, err := os.ReadFile(name)
		testkit.Must(t, err)
		writeFile(t, name, asWindowsSaves(t, string(data)))
	}
	a.Flags = append(a.Flags, "--secret-file", writeFile(t, "a.secret", asWindowsSaves(t, secret+"\n")), "--accept-tls", "--accept-plaintext")
	for _, n := range c.Nodes {
		if n.Flags = append(n.Flags, "--tls-cert", n.ID+".crt", "--tls-key", n.ID+".key"); n != a {
			n.Flags = append(n.Flags, "--accept-secret-file", writeFile(t, "secret", secret))
		}
		var err error
		n.Client, err = client.New(client.Options{Token: token}, n.URL())
		testkit.Must(t, err)
	}
	testkit.Must(t, c.Start(testkit.Deadline(t)))
	for _, n := range c.Nodes {
		awaitStatus(t, n, "all links, and its security", func(st api.Status) bool {
			linked := len(st.Members) == 3 && !slices.ContainsFunc(st.Members, func(m api.Member) bool { return !m.Reachable })
			return linked && st.Ready && st.Plaintext == (n == a) && st.CertificateExpiry.After(time.Now())
		})
	}
	kvexample(t, nil, "incr", "n", "--endpoint", b.URL(), "--token-file", "token").succeeds(t, "1\n")
	contains(t, logOf(a), "a secret is not random", "this node accepts plaintext")
}

func TestAWeakTokenAndAnEndingHTTPSCertificateAreWarnedOf(t *testing.T) {
	t.Chdir(t.TempDir())
	certify(t, "web", "web") // it has an hour left of a long life
	const random = "7c1e9a4f03b8d2566fa0e13d9b47c825"
	logFor := func(token string, o securityOptions) string {
		var logged strings.Builder
		logger := slog.New(slog.NewTextHandler(&logged, nil))
		o.tokenFile = writeFile(t, "token", token+"\n")
		testkit.Must(t, o.securePeers(new(rsm.Config), "127.0.0.1:0", logger))
		_, _, err := o.secureHTTP("127.0.0.1:0", logger)
		testkit.Must(t, err)
		if strings.Contains(logged.String(), token) {
			t.Errorf("%q is in the log", token)
		}
		return logged.String()
	}
	if logged := logFor(random, securityOptions{}); logged != "" {
		t.Errorf("a random token gave %s", logged)
	}
	for _, weak := range []string{token, random[:16], "let-our-clients-in-please-2024", "0123456789abcdef0123456789abcdef"} {
		contains(t, logFor(weak, securityOptions{}), "the token is not random")
	}
	contains(t, logFor(random, securityOptions{secretFile: "token"}), "also a secret of the peer port")
	contains(t, logFor(random, securityOptions{https: pemfile.Names{Cert: "web.crt", Key: "web.key"}}), "the HTTPS certificate expires soon")
}
