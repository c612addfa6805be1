package rsm_test

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/heardof/heardof/rsm"
)

func backUp(ctx context.Context, host *rsm.Host, path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = host.Backup(ctx, file)
	return errors.Join(err, file.Sync(), file.Close())
}

func ExampleHost_Backup() {
	var host *rsm.Host // from rsm.OpenHost
	fmt.Println(backUp(context.Background(), host, "host.backup"))
}
