// Everything that --decrypt, --encrypt and --sse change in an entry. A job without these flags has no Recoder.
import type { Entry } from '../seaweed/generated/filer.js';
import { UnresolvedError, UsageError } from '../support/errors.js';
import { resolveUnder } from '../support/paths.js';
import { type Decryptor, forServing } from './replica/decryptor.js';
import type { Encryptor } from './replica/encryptor.js';
import { hasSecrets, isEncrypted } from './replica/outer-entry.js';
import type { Roots } from './replica/wraps.js';
import type { SseTranslator } from './sse-translator.js';
import type { Converter } from './sse/converter.js';

export interface RecoderParts {
  readonly roots: Roots;
  readonly decryptor: Decryptor | undefined;
  readonly encryptor: Encryptor | undefined;
  readonly converter: Converter | undefined;
  readonly sse: SseTranslator | undefined;
}

/** Paths are relative to both roots, and entries have no manifests. */
export class Recoder {
  readonly encryptor: Encryptor | undefined;

  constructor(private readonly parts: RecoderParts) {
    this.encryptor = parts.encryptor;
  }

  /** The source's entry, decrypted if the source is an encrypted replica. Throws an UnresolvedError. */
  open(flat: Entry, path: string): Entry {
    const { decryptor, roots } = this.parts;
    if (decryptor) return decryptor.open(flat, resolveUnder(roots.source, path));
    if (isEncrypted(flat)) throw new UnresolvedError('key', 'it is part of an encrypted replica: give --decrypt too');
    return flat;
  }

  /** The entry that the target should have, before --encrypt. Chunks may have recipes. Throws an UnresolvedError. */
  recode(flat: Entry, path: string): Entry {
    const { encryptor, converter, sse, roots } = this.parts;
    const opened = this.open(flat, path);
    if (encryptor) return encryptor.prepare(opened, resolveUnder(roots.target, path));
    const converted = converter?.convert(opened, resolveUnder(roots.target, path));
    if (converted) return converted;
    const entry = opened === flat ? flat : forServing(opened);
    return sse ? sse.translate(entry) : entry;
  }
}

/** Stops a job without --encrypt from replacing an encrypted entry with a plain one. Call before any upload. */
export function refuseExposure(wanted: Entry, targetEntry: Entry, targetPath: string): void {
  if (!isEncrypted(targetEntry) || isEncrypted(wanted) || !hasSecrets(wanted)) return;
  throw new UsageError(
    `${targetPath} is encrypted on the target, and this run would have it plain: give --encrypt, ` +
      'copy to another path, or first open the replica there with `weedsync decrypt`',
  );
}

/** Stops a job from an encrypted replica from replacing an original, which may be the only plain one there is. */
export function refuseHiding(original: Entry, targetPath: string): void {
  if (isEncrypted(original) || !hasSecrets(original)) return;
  throw new UsageError(
    `${targetPath} is plain on the target, and this run would replace it with an encrypted entry: ` +
      'first open the source with `weedsync decrypt`, or give --decrypt',
  );
}
