package rsm

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/heardof/heardof/internal/codec/text"
	"github.com/heardof/heardof/transport"
)

const maxCredentialBytes = 1 << 20

// ReadSecret reads a file for [Config.Secret] or [Config.AcceptSecrets]. A file that
// is empty or too short is an error. The result is never nil, which would mean no
// security: with an error it is empty, and [Open] refuses that.
//
// The file may be text as any editor saves it, or raw bytes. The result keeps the
// file's encoding, less the white space around it. A node decodes it, and needs the
// bytes too, for peers of the first release. For a token, use [ReadCredential].
func ReadSecret(name string) ([]byte, error) {
	data, err := readFilled(name)
	if err != nil {
		return []byte{}, err
	}
	secret := bytes.TrimSpace(data)
	if err := transport.CheckSecurity("", nil, secret); err != nil {
		return []byte{}, &fs.PathError{Op: "read", Path: name, Err: err}
	}
	return secret, nil
}

// ReadCredential reads a file that holds a token, or certificates or a key in PEM, as
// any editor saves it. It returns UTF-8 with no byte-order mark, no white space around
// a line, and "\n" between lines. A file that is empty or above 1 MiB is an error.
//
// Package encoding/pem skips a block that has a byte-order mark or a space before it,
// so a bundle read with [os.ReadFile] can lose an authority with no error.
func ReadCredential(name string) ([]byte, error) {
	data, err := readFilled(name)
	if err != nil {
		return nil, err
	}
	if pem := joinedPEM.Replace(string(data)); strings.Contains(pem, pemBegin) {
		data = []byte(strings.ReplaceAll(pem, "-----"+pemBegin, "-----\n"+pemBegin))
	}
	return text.Clean(data), nil
}

// A bundle is often files that were joined: each in its own encoding, and some with no
// last newline. PEM is ASCII, so dropping zeros and byte-order marks decodes them all.
var joinedPEM = strings.NewReplacer("\x00", "", "\ufeff", "", "\xff\xfe", "", "\xfe\xff", "")

const pemBegin = "-----BEGIN "

// readFilled returns the bytes of a file that has more than white space. The file's
// name is only in the Path of an [fs.PathError], where a caller can drop it.
func readFilled(name string) ([]byte, error) {
	if strings.Contains(name, pemBegin) {
		// The error of os.Open would quote what may be a private key.
		return nil, errors.New("got the contents of a PEM file, and not the name of a file")
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxCredentialBytes+1))
	switch err = errors.Join(err, file.Close()); {
	case err != nil:
		return nil, err
	case len(data) > maxCredentialBytes:
		err = fmt.Errorf("the file has more than %d bytes", maxCredentialBytes)
	case len(text.Clean(data)) == 0:
		err = errors.New("the file is empty: it has 0 bytes besides white space")
	default:
		return data, nil
	}
	return nil, &fs.PathError{Op: "read", Path: name, Err: err}
}
