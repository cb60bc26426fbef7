// Says how what the target has at a path differs from what it should have.
import { keyingOf, readWanted } from '../encryption/recipe.js';
import { refuseExposure } from '../encryption/recoder.js';
import { isEncrypted } from '../encryption/replica/outer-entry.js';
import { ChunkRead } from '../seaweed/chunks/chunk-read.js';
import { type ChunkReader, ChunkUnavailableError } from '../seaweed/chunks/chunk-reader.js';
import { comparisonBytesOf, type ReadChunk, sameBlobs, sameContent } from '../seaweed/chunks/content.js';
import { sourceFileIdOf } from '../seaweed/chunks/file-id.js';
import { flatten, flattenAtOnce } from '../seaweed/chunks/manifests.js';
import { hasSse } from '../seaweed/entry.js';
import type { Entry, FileChunk } from '../seaweed/generated/filer.js';
import { Bandwidth } from '../support/bandwidth.js';
import { ByteBudget, defaultBufferBytes } from '../support/byte-budget.js';
import { sameBytes } from '../support/bytes.js';
import { UnresolvedError } from '../support/errors.js';
import { Attempts } from '../support/retry.js';
import type { CompareContext, CompareSettings } from './context.js';
import { differingFields, isKnownCopy, sameChunkDigests } from './entry-differences.js';
import { mayBeSwept } from './swept-folders.js';
import type { PathPair } from './path-pair.js';

export interface Difference extends PathPair {
  readonly kind: 'missing' | 'extra' | 'different';
  /** For 'different': type, size, content, mode, owner, mtime, mime, md5, extended:NAME and so on. */
  readonly fields: readonly string[];
}

/** A difference, or the reason why the source's side cannot be read. */
export type Finding = Difference | (PathPair & { readonly error: UnresolvedError });

class UnreadableTargetError extends Error {}

export class PathComparer {
  readonly #budget: ByteBudget;
  readonly #bandwidth: Bandwidth | undefined;

  constructor(
    private readonly context: CompareContext,
    private readonly options: CompareSettings,
  ) {
    this.#budget = new ByteBudget(options.maxBufferBytes ?? defaultBufferBytes(context.roundTripMs));
    this.#bandwidth = options.bytesPerSecond ? new Bandwidth(options.bytesPerSecond) : undefined;
  }

  /** True if the entries alone show that nothing is to be done. No I/O. */
  isPlainlyRight({ path, source, target }: PathPair): boolean {
    if (source && this.context.form.isExpired(source, path)) return true;
    if (!source || !target) return false;
    if (this.context.form.recoder) return this.#isPlainlyRecoded(path, source, target);
    return !hasSse(source) && this.#isEvidentCopy(path, this.context.form.of(source, path, target), target);
  }

  async inspect(paths: PathPair): Promise<Finding | undefined> {
    const { path, source, target } = paths;
    if (this.isPlainlyRight(paths)) return undefined;
    if (source?.isDirectory && !target && (await mayBeSwept(this.context, path, source))) return undefined;
    if (!source || !target)
      return source || target ? { ...paths, kind: source ? 'missing' : 'extra', fields: [] } : undefined;
    try {
      const fields = await this.#fieldsOf(path, source, target);
      return fields.length > 0 ? { ...paths, kind: 'different', fields } : undefined;
    } catch (error) {
      if (error instanceof UnresolvedError) return { ...paths, error };
      if (error instanceof UnreadableTargetError) return { ...paths, kind: 'different', fields: ['content'] };
      throw error;
    }
  }

  #isPlainlyRecoded(path: string, source: Entry, target: Entry): boolean {
    const { form } = this.context;
    const [flat, stored] = [flattenAtOnce(source), form.encryptor ? form.encryptor.openAtOnce(target) : target];
    try {
      return (
        !!flat &&
        !!stored &&
        this.#isSound(path, stored) &&
        this.#isEvidentCopy(path, form.of(flat, path, stored), stored)
      );
    } catch (error) {
      if (error instanceof UnresolvedError) return false;
      throw error;
    }
  }

  #isEvidentCopy(path: string, wanted: Entry, stored: Entry): boolean {
    if (differingFields(wanted, stored, this.context.form.allowances(path)).length > 0) return false;
    return isKnownCopy(wanted, stored) && !(this.options.data && (wanted.chunks.length > 0 || keyingOf(wanted)));
  }

  #isSound(path: string, stored: Entry): boolean {
    const { form } = this.context;
    return !form.encryptor || form.encryptor.standingOf(stored, form.targetPath(path)) === 'sound';
  }

  async #fieldsOf(path: string, source: Entry, target: Entry): Promise<string[]> {
    const { sourceChunks, targetChunks, form } = this.context;
    if (source.isDirectory !== target.isDirectory) return ['type'];
    const flat = await this.#reading(sourceChunks, path, () => flatten(source, sourceChunks));
    const open = (): Promise<Entry> => form.encryptor?.open(target) ?? flatten(target, targetChunks);
    const stored = await this.#reading(targetChunks, path, open);
    const wanted = form.of(flat, path, stored);
    if (!form.encryptor) refuseExposure(wanted, stored, form.targetPath(path));
    return this.#isSound(path, stored) ? this.#compare(path, wanted, stored) : ['encryption'];
  }

  async #compare(path: string, wanted: Entry, stored: Entry): Promise<string[]> {
    const { sourceChunks, targetChunks } = this.context;
    const fields = differingFields(wanted, stored, this.context.form.allowances(path));
    const isBareFolder = wanted.isDirectory && wanted.chunks.length + stored.chunks.length === 0;
    if (isBareFolder || fields.includes('size') || fields.includes('content')) return fields;
    if (!this.options.data && isKnownCopy(wanted, stored)) return fields;
    const keying = keyingOf(wanted);
    if (keying && !stored.chunks.every((chunk) => keying.accepts(chunk))) return [...new Set(fields).add('encryption')];
    if (keying && fields.length === 0 && stored.chunks.length === 0)
      await this.#withStoredKey(path, () => keying.checkStoredKey(stored));
    if (!this.options.data && sameDigests(wanted, stored)) {
      // An entry that was loaded without its volumes has the right digests too.
      for (const chunk of stored.chunks)
        if ((await this.#reading(targetChunks, path, () => targetChunks.has(chunk))) === false)
          return [...fields, 'content'];
      return fields;
    }
    const readSource: ReadChunk = (chunk) =>
      this.#reading(sourceChunks, path, () => readWanted(chunk, (input) => this.#read(sourceChunks, path, input)));
    const readStored: ReadChunk = (chunk) => this.#read(targetChunks, path, chunk);
    const readTarget: ReadChunk = (chunk) =>
      keying ? this.#withStoredKey(path, () => keying.readStoredChunk(chunk, readStored)) : readStored(chunk);
    const compare = isEncrypted(wanted) ? sameBlobs : sameContent;
    const isSame = await this.#budget.spend(comparisonBytesOf(wanted), () =>
      compare(wanted, readSource, stored, readTarget),
    );
    return isSame ? fields : [...fields, 'content'];
  }

  /** A copy whose key does not open counts as one without data. */
  async #withStoredKey<T>(path: string, step: () => Promise<T>): Promise<T> {
    try {
      return await this.#reading(this.context.targetChunks, path, step);
    } catch (error) {
      throw error instanceof UnresolvedError ? new UnreadableTargetError() : error;
    }
  }

  async #read(reader: ChunkReader, path: string, chunk: FileChunk): Promise<Buffer> {
    const { retrier, sourceChunks } = this.context;
    retrier.signal.throwIfAborted();
    if (reader === sourceChunks) await this.#bandwidth?.pay(chunk.size, retrier.signal);
    const read = new ChunkRead(chunk);
    return this.#reading(reader, path, () => reader.readBytes(chunk, read));
  }

  async #reading<T>(reader: ChunkReader, path: string, step: () => Promise<T>): Promise<T> {
    const { retrier, sourceChunks } = this.context;
    for (let attempts: Attempts | undefined; ;) {
      try {
        return await step();
      } catch (error) {
        if (error instanceof ChunkUnavailableError && error.isFinal(retrier.patienceMs)) {
          throw reader === sourceChunks ? new UnresolvedError('lost', error.message) : new UnreadableTargetError();
        }
        await (attempts ??= new Attempts(retrier, `reading ${path} on the ${reader.cluster.side}`)).failed(error);
      }
    }
  }
}

/** A mount can leave a file's MD5 stale, so it counts only for data that was not copied from some other version. */
function sameDigests(wanted: Entry, stored: Entry): boolean {
  if (hasSse(wanted)) return false;
  if (sameChunkDigests(wanted, stored)) return true;
  const { md5 } = wanted.attributes ?? {};
  // An entry that has lost chunks still states its size and MD5.
  const storedBytes = ({ chunks }: Entry): number => chunks.reduce((sum, { size }) => sum + size, 0);
  if (storedBytes(stored) !== storedBytes(wanted)) return false;
  const isForeign = stored.chunks.every((chunk) => sourceFileIdOf(chunk) === '');
  return isForeign && md5 !== undefined && md5.length > 0 && sameBytes(md5, stored.attributes?.md5 ?? new Uint8Array());
}
