import {
  configuredMasterKey,
  type MasterKey,
  PASSPHRASE_SETTING,
  STORED_KEY_PATH,
} from '../../encryption/master-key.js';
import { readStoredKey } from '../../encryption/stored-key.js';
import { createRetrier, withCluster } from '../../jobs/connect.js';
import { openSide } from '../../jobs/open-side.js';
import { Rekeying, type RekeyTally } from '../../jobs/rekey.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { parseEndpoint } from '../../seaweed/endpoint.js';
import { SecuritySettings } from '../../seaweed/security/settings.js';
import { UsageError } from '../../support/errors.js';
import type { Flags } from '../arguments/flags.js';
import { naming } from '../arguments/values.js';
import { EXIT } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { failed, type Outcome } from '../outcome.js';
import { counted, formatCount } from '../output/format.js';
import { isStopError } from '../signals.js';
import { rekeyReplica } from './replica.js';

interface KeyFile {
  readonly settings: SecuritySettings;
  readonly key: MasterKey | undefined;
}

const PROGRESS_INTERVAL_MS = 10_000;
const MOST_PRINTED_FILES = 100;
const REFUSAL = 'its SSE-S3 key opens with neither the old master key nor the new one';

export async function rekey(invocation: Invocation, endpointText: string): Promise<Outcome> {
  const { flags, stop } = invocation;
  if (flags.keys !== undefined) return rekeyReplica(invocation, endpointText);
  const context = createContext(invocation);
  const { reporter } = context;
  const endpoint = parseEndpoint(endpointText);
  const old = readKeyFile(flags, 'old-security');
  const next = readKeyFile(flags, 'new-security');
  const securityFile = flags['source-security'] ?? old.settings.file;
  const side = openSide('source', endpoint, { securityFile, proxy: flags['source-proxy'] });

  const retrier = createRetrier({ retryForMs: flags['retry-for'] }, context);
  return withCluster('source', side, retrier, async ({ cluster }) => {
    const { from, to, mustRemoveStored } = await retrier.run(`reading ${STORED_KEY_PATH}`, () =>
      findKeys(cluster, old, next),
    );

    const dryRun = flags['dry-run'] === true;
    const rekeying = new Rekeying(cluster, { rewrapping: { from, to, refusal: REFUSAL }, dryRun, retrier, reporter });
    const { tally } = rekeying;
    const ticker = setInterval(() => reporter.info(describeTally(tally, dryRun)), PROGRESS_INTERVAL_MS);
    try {
      await rekeying.run();
    } catch (error) {
      if (isStopError(error, stop)) return conclude(tally, { dryRun, stopped: true }, 'Stopped early: run it again.');
      // Exit 2 would promise that nothing was changed.
      return { ...failed(error, 'comparing'), summary: { ...tally, dryRun } };
    } finally {
      clearInterval(ticker);
    }
    return conclude(tally, { dryRun, stopped: false }, nextStep(tally, dryRun, mustRemoveStored));
  });
}

/** As for a gateway, a file without a key stands for the one that is stored on the filer. */
async function findKeys(
  cluster: Cluster,
  old: KeyFile,
  next: KeyFile,
): Promise<{ from: MasterKey[]; to: MasterKey; mustRemoveStored: boolean }> {
  const stored = await readStoredKey(cluster, (next.key ? old : next).settings);
  const unknown = (which: 'old' | 'new', { settings }: KeyFile): UsageError => {
    const lacking = stored.exists && !stored.key ? `, and no ${PASSPHRASE_SETTING} for ${STORED_KEY_PATH}` : '';
    return new UsageError(`--${which}-security: ${settings.file} has neither s3.sse.kek nor s3.sse.key${lacking}`);
  };
  const to = next.key ?? stored.key;
  const from = [old.key, stored.key].filter((key) => key !== undefined);
  if (!to) throw unknown('new', next);
  if (from.length === 0) throw unknown('old', old);
  if (from.every((key) => key.equals(to))) {
    throw next.key ? new UsageError('the old master key and the new one are the same') : unknown('new', next);
  }
  return { from, to, mustRemoveStored: stored.exists && !stored.key?.equals(to) };
}

function readKeyFile(flags: Flags, flag: 'old-security' | 'new-security'): KeyFile {
  const file = flags[flag];
  if (file === undefined)
    throw new UsageError(`--${flag} is missing: rekey needs the old file and the new one, or --keys`);
  return naming(`--${flag}`, () => {
    const settings = SecuritySettings.named(file);
    return { settings, key: configuredMasterKey(settings) };
  });
}

function conclude(tally: RekeyTally, run: { dryRun: boolean; stopped: boolean }, lastLine: string): Outcome {
  const printed = tally.unresolved.slice(0, MOST_PRINTED_FILES);
  return {
    exitCode: run.stopped ? EXIT.stopped : tally.unresolvedCount > 0 ? EXIT.differs : EXIT.done,
    summary: { ...tally, ...run },
    lines: [
      ...printed.map(({ path, kind, reason }) => `unresolved (${kind}): ${path}: ${reason}`),
      describeTally(tally, run.dryRun),
      lastLine,
    ],
  };
}

function describeTally({ entriesSeen, rewrapped, alreadyDone, unresolvedCount }: RekeyTally, dryRun: boolean): string {
  return (
    `Looked at ${counted(entriesSeen, 'entry', 'entries')}: ${formatCount(rewrapped)} ${dryRun ? 'to re-wrap' : 're-wrapped'}, ` +
    `${formatCount(alreadyDone)} already under the new key, ${formatCount(unresolvedCount)} unresolved.`
  );
}

function nextStep({ unresolvedCount }: RekeyTally, dryRun: boolean, mustRemoveStored: boolean): string {
  if (dryRun) return 'Dry run, nothing was changed.';
  if (unresolvedCount > 0) return 'The unresolved objects were left as they are. Keep the old key.';
  const removal = mustRemoveStored ? `remove ${STORED_KEY_PATH}, and ` : '';
  return `Once every bucket is done, ${removal}restart the S3 gateways with the new key.`;
}
