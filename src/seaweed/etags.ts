// The ETags that SeaweedFS makes up for files. No I/O.
import { createHash } from 'node:crypto';
import type { Entry, FileChunk } from './generated/filer.js';
import { toHex } from '../support/bytes.js';

export function hasOwnDigest({ attributes }: Entry): boolean {
  return (attributes?.md5.length ?? 0) > 0;
}

/** The file's MD5 if it has one, and otherwise the multipart ETag of its chunks' MD5s, in the order of the list. */
export function etagOf(entry: Entry): string {
  if (entry.attributes && hasOwnDigest(entry)) return toHex(entry.attributes.md5);
  const digests = entry.chunks.map(digestOf);
  const joined = Buffer.concat(digests);
  return digests.length === 1 ? toHex(joined) : `${createHash('md5').update(joined).digest('hex')}-${digests.length}`;
}

/** Whether the entries list the same chunks, in any order. False if chunks overlap, since order may then matter. */
export function isReordered(a: Entry, b: Entry): boolean {
  if (hasOwnDigest(a) || hasOwnDigest(b) || a.chunks.length !== b.chunks.length) return false;
  const [first, second] = [inFileOrder(a), inFileOrder(b)];
  return first.every((chunk, index) => {
    const [twin, previous] = [second[index] as FileChunk, first[index - 1]];
    const isApart = !previous || previous.offset + previous.size <= chunk.offset;
    const isSame = twin.offset === chunk.offset && twin.size === chunk.size && twin.eTag === chunk.eTag;
    return isApart && isSame && digestOf(chunk).length > 0;
  });
}

function inFileOrder({ chunks }: Entry): FileChunk[] {
  return [...chunks].sort((x, y) => x.offset - y.offset);
}

/** Empty unless the ETag is padded Base64. Node would decode any text to some bytes. */
function digestOf({ eTag }: FileChunk): Buffer {
  return Buffer.from(eTag.length % 4 === 0 && /^[\w+/]*={0,2}$/.test(eTag) ? eTag : '', 'base64');
}
