// Puts together what --sse needs, once both clusters answer.
import type { SseTranslator } from '../encryption/sse-translator.js';
import { Converter } from '../encryption/sse/converter.js';
import { SSE_MODES } from '../encryption/sse/modes.js';
import { TargetKey } from '../encryption/sse/target-key.js';
import type { Cluster } from '../seaweed/cluster.js';
import { UsageError } from '../support/errors.js';
import { isWithin } from '../support/paths.js';
import type { SseOptions } from './options.js';

export function converterFor(options: SseOptions, target: Cluster, { masterKeys }: SseTranslator): Converter {
  const { to, from, customerKeys, service } = options;
  const bucketsFolder = target.configuration.dirBuckets;
  if (to.mode !== 'none' && !isWithin(target.root, bucketsFolder)) {
    throw new UsageError(
      `--sse ${to.mode} needs a target at or below ${bucketsFolder}, and ${target.root} is not: only an S3 gateway decrypts`,
    );
  }
  const secret = to.mode === 's3' ? { mode: to.mode, masterKey: masterKeys.requireTarget() } : to;
  const sourceKeys = {
    customerKeys: to.mode === 'c' ? [...customerKeys, to.customerKey] : customerKeys,
    masterKeys: masterKeys.opening,
    masterKeyRefusal: masterKeys.refusal,
    service,
  };
  const targetKey = secret.mode === 'none' ? undefined : new TargetKey(secret);
  return new Converter({ from, sourceKeys, to: targetKey, bucketsFolder });
}

/** For the checkpoint. The text changes whenever the same objects would be stored differently. */
export function describeConversion({ to, from }: SseOptions): string {
  const key = to.mode === 'kms' ? `:${to.keyId}` : to.mode === 'c' ? ` (key MD5 ${to.customerKey.md5})` : '';
  return `--sse ${to.mode}${key}${from.length < SSE_MODES.length ? ` --sse-from ${from.join()}` : ''}`;
}
