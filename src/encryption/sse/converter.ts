// Converts an object to another SSE mode or key: builds the target's entry, with a recipe for each chunk.
import { checkedPieces } from '../../seaweed/chunks/blob.js';
import { sizeOf } from '../../seaweed/chunks/layout.js';
import { changedAtNs, S3_ETAG } from '../../seaweed/entry.js';
import { etagOf, hasOwnDigest } from '../../seaweed/etags.js';
import { type Entry, FileChunk, SSEType } from '../../seaweed/generated/filer.js';
import { isDeleteMarker, versionAt } from '../../seaweed/object-versions.js';
import { NO_BYTES } from '../../seaweed/wire.js';
import { joined } from '../../support/bytes.js';
import { UnresolvedError } from '../../support/errors.js';
import { relativeIfWithin } from '../../support/paths.js';
import { blobOf } from '../pieces.js';
import { derivedId, type Recipe, type WantedChunk, withKeying } from '../recipe.js';
import { CHUNK_TYPES, ENTRY_KEYS, isSseAttribute, modeOf, type SseMode } from './modes.js';
import { ObjectKeying } from './object-keying.js';
import type { SideKeys } from './side-keys.js';
import { SourceObject } from './source-object.js';
import { crypt } from './stream.js';
import type { TargetKey } from './target-key.js';
import { type Segment, segmentsOf } from './segments.js';

export interface Conversion {
  readonly from: readonly SseMode[];
  readonly sourceKeys: SideKeys;
  /** Undefined makes objects plain. */
  readonly to: TargetKey | undefined;
  /** The target's folder of buckets. */
  readonly bucketsFolder: string;
}

/** Go's mode bits for a link, a device, a pipe or a socket. */
const SPECIAL_FILE = 0x0f200000;

export class Converter {
  constructor(private readonly conversion: Conversion) {}

  /** Undefined if the entry needs no conversion. `flat` has no manifests. Throws an UnresolvedError. */
  convert(flat: Entry, targetPath: string): Entry | undefined {
    const { from, to, sourceKeys } = this.conversion;
    const mode = modeOf(flat);
    if (!from.includes(mode) || (mode === 'none' && (!to || !isObject(flat))) || isDeleteMarker(flat)) return undefined;
    if (flat.remoteEntry)
      throw new UnresolvedError('refused', 'it mirrors a file in a remote storage, which --sse cannot convert');
    const source = new SourceObject(flat, mode, sourceKeys);
    const keying = to && new ObjectKeying(to, this.#objectAt(targetPath));
    const chunks = segmentsOf(flat, to !== undefined).map((segment): WantedChunk => {
      const recipe = recipeOf(source, segment, keying);
      const fields = {
        fileId: derivedId(source.identityOf(segment), to?.mode ?? 'none', to?.name ?? ''),
        offset: segment.start,
        size: segment.end - segment.start,
        modifiedTsNs: recipe.input?.modifiedTsNs ?? changedAtNs(flat),
        sseType: to ? CHUNK_TYPES[to.mode] : SSEType.NONE,
      };
      return Object.assign(FileChunk.create(fields), { recipe });
    });
    const attributes = flat.attributes && { ...flat.attributes, fileSize: sizeOf(flat) };
    const entry = { ...flat, content: NO_BYTES, chunks, attributes, extended: extendedOf(flat, to) };
    return keying ? withKeying(entry, keying) : entry;
  }

  #objectAt(targetPath: string): string {
    const path = versionAt(targetPath)?.key ?? targetPath;
    const object = relativeIfWithin(this.conversion.bucketsFolder, path)?.slice(1);
    if (object?.includes('/')) return object;
    throw new UnresolvedError('refused', 'its copy would lie in no bucket, where no gateway decrypts it');
  }
}

/** A gateway serves a folder's inline content as it is, and never encrypts it. */
function isObject({ isDirectory, chunks, attributes }: Entry): boolean {
  if (chunks.length > 0) return true;
  return !isDirectory && !attributes?.symlinkTarget && ((attributes?.fileMode ?? 0) & SPECIAL_FILE) === 0;
}

function extendedOf(flat: Entry, to: TargetKey | undefined): Map<string, Uint8Array> {
  const extended = new Map([...flat.extended].filter(([name]) => !isSseAttribute(name)));
  // The ETag is made explicit, because a gateway derives it from the chunks' MD5s, and the new chunks have none.
  const etag = extended.has(S3_ETAG) || hasOwnDigest(flat) || flat.chunks.length === 0 ? '' : etagOf(flat);
  if (etag !== '') extended.set(S3_ETAG, Buffer.from(etag));
  if (!to) return extended;
  for (const [name, value] of to.headers) extended.set(name, value);
  return extended.set(ENTRY_KEYS[to.mode], NO_BYTES);
}

function recipeOf(source: SourceObject, segment: Segment, keying: ObjectKeying | undefined): Recipe {
  const input = typeof segment.from === 'object' ? segment.from : undefined;
  return {
    input,
    keying,
    check: async () => void (await source.openerOf(segment)),
    async prepare() {
      const open = await source.openerOf(segment);
      const key = await keying?.key();
      return async (blob) => {
        const plain = open(input ? await checkedPieces(blob, input) : []);
        const { stream, sseMetadata } = key?.() ?? {};
        const pieces = stream ? crypt(stream, plain) : plain;
        return { blob: blobOf(pieces), cipherKey: NO_BYTES, isCompressed: false, sseMetadata };
      };
    },
    async read(readInput) {
      const open = await source.openerOf(segment);
      return joined(open(input ? [await readInput(input)] : []));
    },
  };
}
