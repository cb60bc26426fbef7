// Puts together what a job changes on the way, and checks its flags against what the job did before.
import type { WriteContext } from '../apply/context.js';
import type { CheckpointRecord, RecodingRecord } from '../checkpoint/record.js';
import { Recoder, refuseExposure } from '../encryption/recoder.js';
import { Encryptor } from '../encryption/replica/encryptor.js';
import { isEncrypted } from '../encryption/replica/outer-entry.js';
import type { SseTranslator } from '../encryption/sse-translator.js';
import { Entry } from '../seaweed/generated/filer.js';
import { presentEntry } from '../seaweed/present-entry.js';
import { UsageError } from '../support/errors.js';
import { joinPath, relativeTo } from '../support/paths.js';
import { converterFor, describeConversion } from './conversion.js';
import type { RecodingOptions } from './options.js';

type Sides = Pick<WriteContext, 'source' | 'target' | 'targetChunks' | 'scope'> & {
  readonly sse: SseTranslator | undefined;
};

/** How much of a target a job without a checkpoint looks at for encrypted files. */
const SAMPLE = { levels: 6, folders: 8, entries: 32 };
const ANY_FILE = Entry.create();

export function recoderFor(options: RecodingOptions, sides: Sides): Recoder | undefined {
  const { decryptor, encryptWith, conversion } = options;
  const { source, target, targetChunks, scope, sse } = sides;
  const converter = typeof conversion === 'object' && sse ? converterFor(conversion, target, sse) : undefined;
  if (!decryptor && !encryptWith && !converter) return undefined;
  const roots = { source: source.root, target: target.root };
  const isBucket = (path: string): boolean =>
    target.isBucket(path) || scope.isSourceBucket(relativeTo(target.root, path));
  const encryptor = encryptWith && new Encryptor(encryptWith, roots, targetChunks, isBucket);
  return new Recoder({ roots, decryptor, encryptor, converter, sse });
}

/** Called before the first write, since what a host has seen cannot be taken back. */
export function refuseForgottenFlag(options: RecodingOptions, records: readonly CheckpointRecord[]): void {
  const reset = 'run `weedsync checkpoint reset`';
  if (!options.encryptWith && records.some(({ recoding }) => recoding?.encrypts)) {
    throw new UsageError(
      `this job keeps an encrypted replica: give --encrypt with its key file. To end that, run \`weedsync decrypt\`, then ${reset}`,
    );
  }
  if (!options.decryptor && records.some(({ recoding }) => recoding?.decrypts))
    throw new UsageError(
      `this job reads an encrypted replica: give --decrypt with its key file or, to end that, ${reset}`,
    );
  const converts = records.find(({ recoding }) => recoding?.converts)?.recoding?.converts;
  if (converts && !options.conversion)
    throw new UsageError(`this job runs with ${converts}: give that again, or --sse keep to copy objects as they are`);
}

/**
 * For a job with no record. Each write has such a guard too, but new files could go up plain before one meets an
 * encrypted entry.
 */
export async function refuseEncryptedTarget(pair: WriteContext, options: RecodingOptions): Promise<void> {
  if (!options.encryptWith) await pair.retrier.run('looking at the target', () => sampleTarget(pair, options));
}

/** Notes the flags in the record, and gives the reasons why what was copied before must be compared. */
export function adoptRecoding(
  { reporter }: Pick<WriteContext, 'reporter'>,
  options: RecodingOptions,
  record: CheckpointRecord,
  hasRun: boolean,
): string[] {
  const { recoding: before = {} } = record;
  const now = recodingOf(options);
  record.recoding = Object.values(now).some(Boolean) ? now : undefined;
  if (!hasRun) return [];
  if (now.encrypts && !before.encrypts)
    reporter.warn('this job ran without --encrypt before: what it copied stays plain until `repair --encrypt`');
  return [
    ...(now.decrypts && !before.decrypts ? ['the job ran without --decrypt before'] : []),
    ...(now.converts === before.converts ? [] : [`the job ran with ${before.converts ?? '--sse keep'} before`]),
  ];
}

/** A repair does not change the job, whose next run would go on as before. */
export function warnOfUnadoptedFlags(
  { reporter }: Pick<WriteContext, 'reporter'>,
  options: RecodingOptions,
  record: CheckpointRecord | undefined,
): void {
  if (!record) return;
  const [now, own = {}] = [recodingOf(options), record.recoding];
  if (now.encrypts && !own.encrypts)
    reporter.warn('the job still copies new files plain: give --encrypt to its sync too');
  if (now.converts !== own.converts)
    reporter.warn(`the job still runs with ${own.converts ?? '--sse keep'}: give the new flags to its sync too`);
}

function recodingOf({ encryptWith, decryptor, conversion }: RecodingOptions): RecodingRecord {
  const converts = typeof conversion === 'object' ? describeConversion(conversion) : undefined;
  return { encrypts: encryptWith && true, decrypts: decryptor && true, converts };
}

async function sampleTarget({ source, target, scope, form }: WriteContext, options: RecodingOptions): Promise<void> {
  let folders = ['/'];
  for (let level = 0; level < SAMPLE.levels && folders.length > 0; level++) {
    const list = async (folder: string): Promise<{ path: string; entry: Entry }[]> => {
      const { entries } = await target.ask((filer) => filer.list(form.targetPath(folder), '', SAMPLE.entries));
      return entries.map((entry) => ({ path: joinPath(folder, entry.name), entry }));
    };
    const found = (await Promise.all(folders.map(list)))
      .flat()
      .filter(({ path, entry }) => ['inside', 'passage'].includes(scope.membership(path, entry.isDirectory)));
    const suspects = found.filter(({ entry }) => !entry.isDirectory && isEncrypted(entry)).slice(0, SAMPLE.folders);
    for (const { path, entry } of suspects) {
      const original = await presentEntry(source, path);
      if (original) refuseExposure(options.decryptor ? ANY_FILE : original, entry, form.targetPath(path));
    }
    folders = found.flatMap(({ path, entry }) => (entry.isDirectory ? path : [])).slice(0, SAMPLE.folders);
  }
}
