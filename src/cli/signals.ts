import { constants } from 'node:os';
import { childController } from '../support/waiting.js';
import type { Output } from './output/output.js';

/** The first SIGINT or SIGTERM fires the returned signal, so that the work drains. The second ends the process. */
export function stopOnSignals(output: Output): AbortSignal {
  const stop = childController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () => {
      if (stop.signal.aborted) {
        output.setFooter(undefined);
        process.exit(128 + constants.signals[name]);
      }
      output.reporter().info(`${name}: finishing what is under way; a second signal exits at once`);
      stop.abort();
      output.stopWaiting();
    });
  }
  return stop.signal;
}

/** Whether `error` only says that `stop` ended a wait. */
export function isStopError(error: unknown, stop: AbortSignal): boolean {
  return stop.aborted && (error === stop.reason || (error instanceof Error && error.name === 'AbortError'));
}
