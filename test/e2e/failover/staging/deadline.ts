// A run whose --max-duration ends when the test says so. A short real one may end before a busy machine has started the run.
import { fileURLToPath } from 'node:url';
import { type Argument, Weedsync } from '../../../support/weedsync.js';

const DEADLINE_SECONDS = 12_345;
const PRELOAD = fileURLToPath(new URL('deadline-preload.cjs', import.meta.url));

export class RunWithDeadline extends Weedsync {
  constructor(args: Argument[]) {
    super([...args, `--max-duration=${DEADLINE_SECONDS}s`], {
      env: { TEST_DEADLINE_MS: `${DEADLINE_SECONDS * 1000}`, NODE_OPTIONS: `--require ${JSON.stringify(PRELOAD)}` },
    });
  }

  runOutOfTime(): ReturnType<this['exited']> {
    return this.stop('SIGUSR2');
  }
}
