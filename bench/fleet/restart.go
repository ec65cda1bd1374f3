package fleet

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// restart counts the reads that Redis serves while a node starts again and reads every
// key once. One key in a hundred was changed while it was down.
func (r *rig) restart(ctx context.Context) error {
	var changed []string
	for i := 0; i < len(r.keys); i += 100 {
		changed = append(changed, r.keys[i])
	}
	r.results.Restart = map[string]Restart{}
	for _, contender := range []string{fleetName, rueidisName} {
		c, err := r.openWarm(ctx, contender)
		if err != nil {
			return err
		}
		if err := errors.Join(c.close(), r.setAll(ctx, contender, changed), r.plain.ConfigResetStat(ctx).Err()); err != nil {
			return err
		}
		began := time.Now()
		c, err = r.openWarm(ctx, contender)
		if err != nil {
			return err
		}
		result := Restart{Took: time.Since(began)}
		if err := c.close(); err != nil {
			return err
		}
		for _, command := range []string{"get", "xrange", "xread"} { // those in scripts count too
			calls, err := r.info(ctx, "cmdstat_"+command, "calls")
			if err != nil {
				return err
			}
			result.Reads += int(calls)
		}
		if result.Reads < len(changed) {
			return fmt.Errorf("%s read %d keys again, of %d that changed", contender, result.Reads, len(changed))
		}
		r.results.Restart[contender] = result
	}
	return nil
}
