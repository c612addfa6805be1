package storage

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/heardof/heardof/internal/testkit"
)

func TestReadingTheDatabaseLeavesItOutOfResidentMemory(t *testing.T) {
	b := openTiny(t, t.TempDir())
	s, data := steady{store: b}, noise(1<<20)
	for range 8 {
		testkit.Must(t, b.Write(s.next(data)))
	}
	_, err := dump(b)
	testkit.Must(t, err)
	maps, err := os.ReadFile("/proc/self/smaps")
	testkit.Must(t, err)
	_, mapping, _ := strings.Cut(string(maps), b.database.path)
	_, resident, _ := strings.Cut(mapping, "Rss:")
	var kilobytes int
	if _, err := fmt.Sscan(resident, &kilobytes); err != nil || kilobytes > 1024 {
		t.Errorf("%d kB are resident: %v", kilobytes, err)
	}
}
