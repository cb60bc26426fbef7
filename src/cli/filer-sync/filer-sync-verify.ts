// `weedsync filer.sync.verify`.
import { EtagComparison } from '../../compare/etag-comparison.js';
import { type Connection, withCluster } from '../../jobs/connect.js';
import { RunFailedError, UsageError } from '../../support/errors.js';
import { DEFAULT_RETRY_FOR_MS, Retrier } from '../../support/retry.js';
import { nsToMs } from '../../support/time.js';
import { childController } from '../../support/waiting.js';
import { EXIT } from '../exit-codes.js';
import type { WeedInvocation } from '../invocation.js';
import type { Outcome } from '../outcome.js';
import { isStopError } from '../signals.js';
import { type Manual, readCommandLine } from './flags/command-line.js';
import { VERIFY_FLAGS, type VerifyFlags } from './flags/definitions.js';
import { readSide } from './sides.js';
import { Report } from './verify-report.js';

const MANUAL: Manual<typeof VERIFY_FLAGS> = {
  name: 'filer.sync.verify',
  description: [
    'Compares names, sizes and ETags, and changes nothing. It exits 0 if A and B agree, and 2 if they differ or',
    'cannot be compared. "weedsync verify" also compares attributes and, with --data, bytes.',
  ],
  flags: VERIFY_FLAGS,
  examples: [
    ['Compare two clusters', '-a east:8888 -b west:8888'],
    [
      'Beside a running sync, for a script',
      '-a east:8888 -b west:8888 -isActivePassive -modifiedTimeAgo 1h -jsonOutput',
    ],
  ],
};

/** `weed` has this one code for differences and for every failure. */
const NO_AGREEMENT = 2;

export async function filerSyncVerify(invocation: WeedInvocation): Promise<Outcome> {
  const line = readCommandLine(invocation, MANUAL);
  if (!line) return { exitCode: EXIT.done };
  const { flags, global } = line;
  const { output, stop } = invocation;
  const sides = [readSide('a', flags, global), readSide('b', flags, global)] as const;
  const report = new Report(output, flags.jsonOutput === true);
  const running = childController(stop);
  const retrier = new Retrier(DEFAULT_RETRY_FOR_MS, running.signal, (what, error) =>
    output.reporter().debug(`${what} failed, and is tried again: ${error.message}`),
  );
  try {
    await withCluster('source', sides[0].as('source'), retrier, (a) =>
      withCluster('target', sides[1].as('target'), retrier, (b) => compare(a, b, flags, report, retrier)),
    );
    return { exitCode: report.differences > 0 ? NO_AGREEMENT : EXIT.done };
  } catch (error) {
    const cause = isStopError(error, stop) ? new RunFailedError('stopped before all was compared') : error;
    return { exitCode: NO_AGREEMENT, failure: { error: cause } };
  } finally {
    running.abort();
  }
}

async function compare(
  { cluster: a, clock: clockA }: Connection,
  { cluster: b, clock: clockB }: Connection,
  flags: VerifyFlags,
  report: Report,
  retrier: Retrier,
): Promise<void> {
  const [root, nowNs] = await retrier.run('asking filer A', () =>
    a.ask((filer) => Promise.all([a.root === '/' ? { isDirectory: true } : filer.lookup(a.root), filer.nowNs()])),
  );
  // A filer lists a mistyped path as empty, and two empty folders agree.
  if (!root?.isDirectory) throw new UsageError(`-a.path: there is no folder ${a.root} on A`);
  const { modifiedTimeAgo = 0 } = flags;
  const comparison = new EtagComparison({
    a,
    b,
    retrier,
    roundTripMs: Math.max(clockA.roundTripMs, clockB.roundTripMs),
    ignoresOnlyInB: flags.isActivePassive === true,
    latestMtimeSeconds: modifiedTimeAgo > 0 ? (nsToMs(nowNs) - modifiedTimeAgo) / 1000 : Infinity,
    onFinding: (finding) => report.add(finding),
  });
  await comparison.run();
  report.finish(comparison);
}
