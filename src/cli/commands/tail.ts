import type { TailEvent } from '../../jobs/results.js';
import { runTail } from '../../jobs/tail.js';
import { sizeOf } from '../../seaweed/chunks/layout.js';
import { isDeleteMarker } from '../../seaweed/object-versions.js';
import { formatTime } from '../../support/time.js';
import { childController } from '../../support/waiting.js';
import { tailOptions } from '../arguments/job-options.js';
import { EXIT, exitCodeOfShortfall, exitCodeOfSignal } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import type { Outcome } from '../outcome.js';
import { formatBytes } from '../output/format.js';
import type { Output } from '../output/output.js';
import { describeAction, describePath, versionKeys } from '../output/path-text.js';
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
        printEvent(output, event);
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

/** Chosen fields only: chunks, content and extended attributes can hold keys. */
function printEvent(output: Output, { timeNs, action, path, from, entry }: TailEvent): void {
  const { isDirectory, attributes, chunks } = entry;
  const size = isDirectory ? 0 : sizeOf(entry);
  const subject = { path, isDirectory, from, isMarker: isDeleteMarker(entry) };
  const record = {
    type: 'event',
    position: String(timeNs),
    action,
    path,
    from,
    isDirectory,
    size,
    chunks: chunks.length,
    mtime: attributes && String(BigInt(attributes.mtime) * 1_000_000_000n + BigInt(attributes.mtimeNs)),
    mode: attributes?.fileMode,
    mime: attributes?.mime || undefined,
    symlinkTarget: attributes?.symlinkTarget || undefined,
    ...versionKeys(subject),
  };
  const details = isDirectory || subject.isMarker ? [] : [formatBytes(size)];
  output.result(record, () => [
    `${formatTime(timeNs)} ${describeAction(action, subject)} ${describePath(subject, details)}`,
  ]);
}
