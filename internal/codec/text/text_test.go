package text

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
)

func encode(s string, e wideEncoding) []byte {
	var units any = []rune(s)
	if e.width == 2 {
		units = utf16.Encode([]rune(s))
	}
	data, err := binary.Append(nil, e.order, units)
	if err != nil {
		panic(err)
	}
	return data
}

func TestSavedTextReadsAsClean(t *testing.T) {
	for _, want := range []string{"9f86d081884c7d659a2feaa0c55ad015", "first line\nsecond line", "gr\u00fc\u00df \U0001F511 dich"} {
		for _, saved := range []string{
			want, want + "\n", strings.ReplaceAll(want+"\n\n", "\n", "\r\n"), strings.ReplaceAll(want+"\n", "\n", "\r"),
			strings.ReplaceAll("\n"+want+"\n", "\n", " \n\t"), strings.ReplaceAll(want, "\n", "\n\ufeff"), want + "\u00a0\r\n\x1a",
		} {
			forms := [][]byte{[]byte(saved), []byte("\ufeff" + saved)}
			for _, e := range wideEncodings {
				forms = append(forms, encode("\ufeff"+saved, e))
				if ascii := len(saved) == len([]rune(saved)); ascii {
					forms = append(forms, encode(saved, e))
				}
			}
			for _, form := range forms {
				for _, data := range [][]byte{form, bytes.TrimSpace(form)} {
					if got := Clean(data); string(got) != want {
						t.Errorf("%q reads as %q, want %q", data, got, want)
					}
				}
			}
		}
	}
}

func TestOtherBytesAreKept(t *testing.T) {
	for _, data := range []string{"", "caf\xe9", "\xff\xfe\x00\xd8ab", "\xff\xfeodd", "\x00\x00\x00\x00", "a\x00bc"} {
		if got := Clean([]byte(data)); string(got) != data {
			t.Errorf("%q reads as %q", data, got)
		}
	}
}
