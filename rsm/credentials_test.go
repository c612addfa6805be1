package rsm

import (
	"bytes"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

func saved(t *testing.T, contents string) string {
	name := filepath.Join(t.TempDir(), "file")
	testkit.Must(t, os.WriteFile(name, []byte(contents), 0o600))
	return name
}

func TestASecretFileThatHoldsNoSecretNeverMeansNoSecurity(t *testing.T) {
	t.Parallel()
	for name, cause := range map[string]string{
		saved(t, ""): "is empty", saved(t, " \r\n"): "is empty", saved(t, "\ufeff"): "is empty",
		saved(t, "\xff\xfe"+strings.Repeat("\r\x00\n\x00", 8)): "is empty",
		saved(t, "short\n"): "has 5 bytes", saved(t, strings.Repeat("x", maxCredentialBytes+1)): "more than 1048576 bytes",
		filepath.Join(t.TempDir(), "missing"): "missing",
	} {
		secret, err := ReadSecret(name)
		wantError(t, err, cause)
		_, err = Open(Config{ID: "a", Dir: t.TempDir(), Peers: map[string]string{"a": "127.0.0.1:1"}, Secret: secret}, &journal{})
		wantError(t, err, "the Secret has 0 bytes")
	}
}

// The first release's manual trimmed the file's bytes, and its nodes know no other key.
func TestReadSecretKeepsTheBytes(t *testing.T) {
	t.Parallel()
	for _, contents := range []string{"\ufeff0123456789abcdef\r\n", "\x80\r\x00\n\xff raw random bytes\x1a"} {
		secret, err := ReadSecret(saved(t, contents))
		if err != nil || string(secret) != strings.TrimSpace(contents) {
			t.Errorf("%q reads as %q, %v", contents, secret, err)
		}
	}
}

func TestReadCredentialLosesNoBlockOfABundle(t *testing.T) {
	t.Parallel()
	block := func(body string) string {
		return string(bytes.TrimSpace(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: []byte(body)})))
	}
	first, second := block("first"), block("second")
	wide := func(s string) string { return "\xff\xfe" + strings.Join(strings.Split(s, ""), "\x00") + "\x00" }
	want := first + "\n" + second
	for _, contents := range []string{
		want + "\n", "\ufeff" + first + "\r\n\ufeff" + second, first + second, first + "\ufeff" + second,
		strings.ReplaceAll("\n"+want, "\n", "\n    "), wide(want), first + "\n" + wide(second), wide(first+"\r\n") + second,
	} {
		if got, err := ReadCredential(saved(t, contents)); err != nil || string(got) != want {
			t.Errorf("%q reads as %q, %v", contents, got, err)
		}
	}
}

func TestAKeyGivenInPlaceOfItsFileIsNotQuoted(t *testing.T) {
	t.Parallel()
	key := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: []byte("not for a log")}))
	_, err := ReadCredential(key)
	if wantError(t, err, "not the name of a file"); strings.Contains(err.Error(), strings.Split(key, "\n")[1]) {
		t.Errorf("the error is %q", err)
	}
}
