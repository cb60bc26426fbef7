// `decrypt` and `rekey --keys`: one sweep of an encrypted replica, with different work at each entry.
import { createRetrier, withCluster } from '../../jobs/connect.js';
import { openSide } from '../../jobs/open-side.js';
import { sweep, type SweepContext, SweepTally, type EntryAction } from '../../jobs/replica/sweep.js';
import { decrypting, rewrapping } from '../../jobs/replica/entry-actions.js';
import { parseEndpoint } from '../../seaweed/endpoint.js';
import { UsageError } from '../../support/errors.js';
import { readKeyFile } from '../arguments/key-file.js';
import { decryptorOf } from '../arguments/recoding-options.js';
import { naming } from '../arguments/values.js';
import { EXIT } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { failed, type Outcome, shortfallLines } from '../outcome.js';
import { counted, formatCount } from '../output/format.js';
import { isStopError } from '../signals.js';

interface SweepCommand {
  actionFor(context: SweepContext): EntryAction;
  readonly takesKept: boolean;
  /** The JSON key, and the words, for the entries that were dealt with. */
  readonly done: readonly [key: string, words: string];
  /** The last line of a run that finished with nothing unresolved, unless it was a dry run. */
  readonly conclusion: string;
}

const PROGRESS_INTERVAL_MS = 10_000;

export function decrypt(invocation: Invocation, endpoint: string): Promise<Outcome> {
  const { flags } = invocation;
  const decryptor = decryptorOf(flags, 'keys');
  if (!decryptor) throw new UsageError("--keys is missing: name the replica's key file");
  const action = flags.check ? 'check' : flags['dry-run'] ? 'dry run' : 'open';
  if (action === 'open' && !flags.yes) {
    throw new UsageError(
      "this lets the host read the files, and its log keeps their chunks' keys for good: " +
        'give --yes to go ahead, or --check to test only',
    );
  }
  const words = { check: flags.data ? 'sound in keys and data' : 'sound', 'dry run': 'to decrypt', open: 'decrypted' };
  return runSweep(invocation, endpoint, {
    actionFor: (context) => decrypting(context, { decryptor, action, data: flags.data === true }),
    takesKept: false,
    done: [action === 'check' ? 'checked' : 'decrypted', words[action]],
    conclusion:
      action === 'check'
        ? 'Every encrypted entry opens.'
        : 'To sync here without --encrypt, first run `checkpoint reset`.',
  });
}

export function rekeyReplica(invocation: Invocation, endpoint: string): Promise<Outcome> {
  const { keys = '', 'dry-run': dryRun = false, 'old-security': old, 'new-security': next } = invocation.flags;
  if ((old ?? next) !== undefined)
    throw new UsageError(
      '--keys is for an encrypted replica, and --old-security and --new-security for SSE-S3: give one kind',
    );
  const keyring = naming('--keys', () => readKeyFile(keys, 'open'));
  const lacking = [{ name: 'the admin', ...keyring.admin }, ...keyring.tenants].find(
    ({ key, oldKeys }) => !key && oldKeys?.length,
  );
  if (lacking) throw new UsageError(`--keys: ${keys}: ${lacking.name} has old-keys, but no key to change to`);
  return runSweep(invocation, endpoint, {
    actionFor: (context) => rewrapping(context, keyring, dryRun),
    takesKept: true,
    done: ['rewrapped', dryRun ? 'to re-wrap' : 're-wrapped'],
    conclusion: "Nothing below this path needs the file's old-keys any more.",
  });
}

function runSweep(invocation: Invocation, endpoint: string, command: SweepCommand): Promise<Outcome> {
  const { flags, stop } = invocation;
  const context = createContext(invocation);
  const { reporter } = context;
  const access = { securityFile: flags['source-security'], proxy: flags['source-proxy'] };
  const side = openSide('source', parseEndpoint(endpoint), access);
  const retrier = createRetrier({ retryForMs: flags['retry-for'] }, context);
  const dryRun = flags['dry-run'] === true;
  const tally = new SweepTally();
  const summary = (stopped: boolean): object => ({
    ...tally,
    done: undefined,
    [command.done[0]]: tally.done,
    dryRun,
    stopped,
  });
  return withCluster('source', side, retrier, async ({ cluster }) => {
    const ticker = setInterval(() => reporter.info(describe(tally, command)), PROGRESS_INTERVAL_MS);
    try {
      const sweeping = { cluster, retrier, reporter };
      await sweep(sweeping, tally, command.actionFor(sweeping), command.takesKept);
    } catch (error) {
      if (!isStopError(error, stop)) return { ...failed(error, 'comparing'), summary: summary(false) };
    } finally {
      clearInterval(ticker);
    }
    const isWhole = tally.unresolvedCount === 0;
    const ending = isWhole ? command.conclusion : 'The unresolved entries were left as they are. Keep every key.';
    return {
      exitCode: stop.aborted ? EXIT.stopped : isWhole ? EXIT.done : EXIT.differs,
      summary: summary(stop.aborted),
      lines: [
        ...shortfallLines({ unresolved: tally.unresolved, gaps: [] }),
        describe(tally, command),
        stop.aborted ? 'Stopped early: run it again.' : dryRun ? 'Dry run, nothing was changed.' : ending,
      ],
    };
  });
}

function describe(
  { entriesSeen, done, alreadyDone, plainFiles, unresolvedCount }: SweepTally,
  command: SweepCommand,
): string {
  const counts = [
    `${formatCount(done)} ${command.done[1]}`,
    ...(alreadyDone > 0 ? [`${formatCount(alreadyDone)} already under the new keys`] : []),
    counted(plainFiles, 'plain file'),
    `${formatCount(unresolvedCount)} unresolved`,
  ];
  return `Looked at ${counted(entriesSeen, 'entry', 'entries')}: ${counts.join(', ')}.`;
}
