// What `rekey --keys` and `decrypt` do at each entry of an encrypted replica.
import pLimit from 'p-limit';
import { ChunkCopier } from '../../apply/data/chunk-copier.js';
import { FileCopy } from '../../apply/data/file-copy.js';
import { awaitingPlace } from '../../apply/data/shortages.js';
import { isSureRefusal } from '../../apply/tree/target-tree.js';
import { factsOf, keptVersionOf } from '../../backup/kept-version.js';
import { withStampOf } from '../../compare/since-stamp.js';
import { type Decryptor, forServing } from '../../encryption/replica/decryptor.js';
import { withExpiryOf, openRecord } from '../../encryption/replica/format.js';
import type { Keyring } from '../../encryption/replica/keyring.js';
import { isEncrypted } from '../../encryption/replica/outer-entry.js';
import { DamagedError, rewrapped, ROLES, type Unwrapped } from '../../encryption/replica/wraps.js';
import { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import { flatten } from '../../seaweed/chunks/manifests.js';
import { hasSse } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { PathRules } from '../../seaweed/path-rules.js';
import { UnresolvedError } from '../../support/errors.js';
import { Progress } from '../../support/progress.js';
import { settleAll } from '../../support/waiting.js';
import { readChunk } from './reading.js';
import { replaceEntry, type SweepContext, type EntryAction } from './sweep.js';

export interface Decrypting {
  readonly decryptor: Decryptor;
  readonly action: 'check' | 'dry run' | 'open';
  /** Test each chunk's tag first. */
  readonly data: boolean;
}

const CHUNKS_AT_ONCE = 16;

export function rewrapping({ cluster, reporter }: SweepContext, keyring: Keyring, dryRun: boolean): EntryAction {
  return async (path, found) => {
    if (!isEncrypted(found)) return 'plain';
    const entry = rewrapped(found, openRecord(keptVersionOf(path, found)?.entry ?? found, keyring), keyring);
    if (entry === found) return 'already done';
    if (!dryRun) await replaceEntry(cluster, path, found, entry);
    reporter.change({ action: 'update', path, isDirectory: entry.isDirectory, bytes: 0 });
    return 'done';
  };
}

export function decrypting(context: SweepContext, { decryptor, action, data }: Decrypting): EntryAction {
  const { cluster, retrier, reporter } = context;
  const chunks = new ChunkReader(cluster, false);
  const inTurn = pLimit(CHUNKS_AT_ONCE);
  const reuploader = new Reuploader(context, chunks);
  return async (path, found) => {
    if (isEncrypted(found) && factsOf(found))
      throw new UnresolvedError('refused', 'it is a kept version, which `restore --decrypt` reads');
    const opened = decryptor.examine(await flatten(found, chunks), path);
    if (!opened) return 'plain';
    const entry = withStampOf(withExpiryOf(opened.entry, found), found);
    if (data)
      await settleAll(
        entry.chunks.map((chunk) => inTurn(async () => void (await readChunk(retrier, chunks, path, chunk)))),
      );
    if (action === 'check') {
      checkWraps(opened);
      return 'done';
    }
    const mustMove = hasSse(entry) && entry.chunks.length > 0;
    if (action === 'open')
      await (mustMove ? reuploader.replace(path, found, entry) : replaceEntry(cluster, path, found, entry));
    reporter.change({ action: 'update', path, isDirectory: entry.isDirectory, bytes: 0 });
    return 'done';
  };
}

/** One wrap is enough to read an entry, but --check promises that every key in the key file would do. */
function checkWraps(unwrapped: Unwrapped): void {
  for (const role of ROLES) {
    const whose = role === 'admin' ? "the admin's key" : `the key of tenant ${unwrapped.tenant}`;
    if (unwrapped[role] === 'damaged') throw new DamagedError(`${whose} no longer opens it`);
    if (unwrapped[role] === 'unknown key')
      throw new UnresolvedError('key', `${whose} does not open it, though another does: \`rekey --keys\` mends that`);
  }
}

/** Uploads an SSE object's chunks again, unsealed, because a gateway reads ranges wrongly through a `cipher_key`. */
class Reuploader {
  readonly #copier: ChunkCopier;
  readonly #progress = new Progress();
  readonly #rules: PathRules;
  #loading: Promise<void> | undefined;

  constructor(
    private readonly context: SweepContext,
    sourceChunks: ChunkReader,
  ) {
    const { cluster: target, retrier, reporter } = context;
    const rules = (this.#rules = new PathRules(sourceChunks));
    this.#copier = new ChunkCopier(
      { sourceChunks, target, rules, roundTripMs: 0, reporter, progress: this.#progress },
      {},
      retrier,
      retrier.signal,
    );
  }

  async replace(path: string, found: Entry, opened: Entry): Promise<void> {
    const { cluster, retrier } = this.context;
    await (this.#loading ??= retrier.run('reading filer.conf', () => this.#rules.load()));
    const copy = new FileCopy(path, {
      copier: this.#copier,
      progress: this.#progress,
      chunkConcurrency: CHUNKS_AT_ONCE,
    });
    try {
      const destination = { path, ttlSeconds: opened.attributes?.ttlSec ?? 0 };
      const placed = await awaitingPlace(`copying ${path}`, () =>
        copy.place(forServing(opened).chunks, [], destination, false),
      );
      // The new chunks keep the old ones' `source_file_id`, so that a later sync does not copy them again.
      const chunks = placed.map((chunk, index) => ({
        ...chunk,
        sourceFileId: opened.chunks[index]?.sourceFileId ?? '',
      }));
      await copy.commit(replaceEntry(cluster, path, found, { ...opened, chunks }), chunks, found, isSureRefusal);
    } finally {
      copy.close();
      await this.#copier.finishDiscards();
    }
  }
}
