import { isKeyId } from '../../encryption/sse/key-service.js';
import { SSE_MODES, type SseMode } from '../../encryption/sse/modes.js';
import { UsageError } from '../../support/errors.js';

export type SseChoice = 'keep' | 'none' | 's3' | 'c' | `kms:${string}`;

/** What S3 clients call the modes. */
const OTHER_NAMES: Readonly<Record<string, string>> = { aes256: 's3', 'aws:kms': 'kms', plain: 'none', off: 'none' };

export function parseSseChoice(text: string): SseChoice {
  const [, word = '', keyId] = /^([^:]*)(?::(.*))?$/s.exec(text.trim()) ?? [];
  const mode = word.toLowerCase();
  if (keyId === undefined && (mode === 'keep' || mode === 'none' || mode === 's3' || mode === 'c')) return mode;
  if (mode === 'kms' && isKeyId(keyId ?? '')) return `kms:${keyId}`;
  if (mode === 'kms') throw new UsageError('write kms:KEY-ID, with the name of a key in the key service');
  throw new UsageError(`write keep, none, s3, c or kms:KEY-ID${hintFor(text)}`);
}

export function parseSseModes(text: string): readonly SseMode[] {
  const words = text.split(',').map((word) => word.trim().toLowerCase());
  const unknown = words.find((word) => !SSE_MODES.some((mode) => mode === word));
  if (unknown === undefined) return SSE_MODES.filter((mode) => words.includes(mode));
  throw new UsageError(`write some of ${SSE_MODES.join(', ')}, with commas between them${hintFor(unknown)}`);
}

function hintFor(word: string): string {
  const bare = word.toLowerCase().replace(/^sse-?/, '');
  const meant = Object.hasOwn(OTHER_NAMES, bare) ? OTHER_NAMES[bare] : SSE_MODES.find((mode) => mode === bare);
  return meant ? `; this one is called ${meant}` : '';
}
