// The keys that open one side's SSE objects.
import { createHash } from 'node:crypto';
import { UnresolvedError } from '../../support/errors.js';
import type { MasterKey } from '../master-key.js';
import type { KeyService } from './key-service.js';
import type { Metadata } from './metadata.js';
import { commitmentOf, type Stream } from './stream.js';

export interface CustomerKey {
  readonly bytes: Buffer;
  /** In base64, as entries name it. */
  readonly md5: string;
}

export interface SideKeys {
  readonly customerKeys: readonly CustomerKey[];
  readonly masterKeys: readonly MasterKey[];
  readonly service: KeyService | undefined;
  /** The message for an SSE-S3 key that none of the master keys opens. */
  readonly masterKeyRefusal: string;
}

export const SERVICE_PROVIDER = 'openbao';

export function customerKeyOf(bytes: Buffer): CustomerKey {
  return { bytes, md5: createHash('md5').update(bytes).digest('base64') };
}

/** Throws an UnresolvedError if the key is missing or wrong. */
export async function streamOf(metadata: Metadata, keys: SideKeys): Promise<Stream> {
  const key = metadata.mode === 'kms' ? await askService(metadata, keys) : localKeyOf(metadata, keys);
  if (!key) {
    const noCustomerKey = 'its SSE-C key was not given: name it with --source-sse-c-key';
    throw new UnresolvedError('key', metadata.mode === 'c' ? noCustomerKey : keys.masterKeyRefusal);
  }
  if (!isCommittedTo(metadata, key)) throw new UnresolvedError('key', 'its SSE key and its IV do not belong together');
  return { key, iv: metadata.iv, start: metadata.start };
}

/** Undefined if the key is not among these keys, or only a key service has it. */
export function localKeyOf(metadata: Metadata, { customerKeys, masterKeys }: SideKeys): Buffer | undefined {
  if (metadata.mode === 'c') return customerKeys.find(({ md5 }) => md5 === metadata.keyMd5)?.bytes;
  if (metadata.mode === 'kms') return undefined;
  for (const masterKey of masterKeys) {
    const key = masterKey.unwrap(metadata.wrapped);
    if (key) return key;
  }
  return undefined;
}

export function isCommittedTo({ mode, iv, commitment }: Metadata, key: Buffer): boolean {
  return commitment?.equals(commitmentOf(mode, key, iv)) ?? true;
}

function askService({ provider, wrapped }: Metadata & { mode: 'kms' }, { service }: SideKeys): Promise<Buffer> {
  if (provider !== SERVICE_PROVIDER)
    throw new UnresolvedError('key', `its SSE-KMS key is of the provider "${provider}", which weedsync cannot ask`);
  if (!service) throw new UnresolvedError('key', "it has SSE-KMS: name the source gateway's file with --source-kms");
  return service.unwrap(wrapped);
}
