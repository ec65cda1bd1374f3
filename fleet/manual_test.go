package fleet_test

import (
	"context"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet"
)

//nolint:errcheck // it is the manual's text
func manualsExample(ctx context.Context, dir string, redisClient *redis.Client, loadName func(context.Context) ([]byte, error), got *[]byte) error {
	local, err := thermos.Open(dir, thermos.Options{MaxMemory: 1 << 30})
	if err != nil {
		return err
	}
	defer local.Close() // closes the node too
	cache, err := fleet.New(ctx, local, redisClient, fleet.Options{Namespace: "users"})
	if err != nil {
		return err
	}
	name, err := cache.GetOrLoad(ctx, "user:1", loadName, thermos.WithTTL(time.Hour))
	*got = name
	return err
}

func TestManualsExampleRuns(t *testing.T) {
	t.Parallel()
	var name []byte
	must(t, manualsExample(t.Context(), t.TempDir(), startServer(t).admin, constant("Ada"), &name))
	equal(t, "name", string(name), "Ada")
}
