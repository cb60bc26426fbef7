import { runTail } from '../../jobs/tail.js';
import { childController } from '../../support/waiting.js';
import { tailOptions } from '../arguments/job-options.js';
import { EXIT, exitCodeOfShortfall, exitCodeOfSignal } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import type { Outcome } from '../outcome.js';
import { eventAsJson, eventAsText } from '../output/event-text.js';
import { isStopError } from '../signals.js';

export async function tail(invocation: Invocation, source: string): Promise<Outcome> {
  const { flags, output } = invocation;
  const { results } = output;
  const stop = childController(invocation.stop, results.closed).signal;
  const context = createContext({ ...invocation, stop });
  const exitCodeOfStop = (): Outcome['exitCode'] =>
    results.closed.aborted ? EXIT.done : exitCodeOfSignal(flags.follow);
  try {
    const { events, positionNs, gaps } = await runTail(
      tailOptions(source, flags, context.reporter),
      context,
      (event) => {
        if (output.mode.json) output.printJson(eventAsJson(event));
        else output.print(eventAsText(event));
        return results.backPressure();
      },
    );
    for (const gap of gaps) context.reporter.warn(`events may be missing: ${gap}`);
    return {
      exitCode: stop.aborted ? exitCodeOfStop() : exitCodeOfShortfall({ unresolved: [], gaps }),
      summary: { events, position: positionNs, logBytesRead: context.progress.logBytesRead, gaps },
    };
  } catch (error) {
    if (!isStopError(error, stop)) throw error;
    return { exitCode: exitCodeOfStop() };
  }
}
