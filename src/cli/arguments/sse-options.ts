// Checks --sse against the flags that go with it, and reads the files that they name, without contacting any server.
import { KeyService } from '../../encryption/sse/key-service.js';
import { SSE_MODES } from '../../encryption/sse/modes.js';
import type { SseOptions } from '../../jobs/options.js';
import { type SideName, UsageError } from '../../support/errors.js';
import { readCustomerKey } from './customer-key.js';
import type { Flags } from './flags.js';
import { readKmsFile } from './kms-file.js';
import { naming } from './values.js';

/** Returns 'keep' only for an explicit `--sse keep`, and undefined without the flag. */
export function sseOptions(flags: Flags): SseOptions | 'keep' | undefined {
  const { sse } = flags;
  if (sse === undefined) {
    // Keys that are not used would leave the copy as the source has it, and nobody would know.
    const idle = (['sse-from', 'target-sse-c-key', 'target-kms', 'source-sse-c-key', 'source-kms'] as const).find(
      (name) => flags[name] !== undefined,
    );
    if (idle) throw new UsageError(`--${idle} needs --sse, with the mode that the target's objects are to have`);
  }
  if (sse === undefined || sse === 'keep') return sse;
  if (flags.encrypt !== undefined)
    throw new UsageError('--sse does not go with --encrypt, whose replica no gateway serves: give it when you restore');
  return {
    to: targetOf(sse, flags),
    from: flags['sse-from'] ?? SSE_MODES,
    customerKeys: (flags['source-sse-c-key'] ?? []).map((file) =>
      naming('--source-sse-c-key', () => readCustomerKey(file)),
    ),
    service: serviceOf('source', flags),
  };
}

function targetOf(sse: Exclude<Flags['sse'], 'keep' | undefined>, flags: Flags): SseOptions['to'] {
  if (sse === 'none' || sse === 's3') return { mode: sse };
  if (sse === 'c') {
    const file = flags['target-sse-c-key'];
    if (file === undefined)
      throw new UsageError('--sse c needs --target-sse-c-key, with the key that readers will bring');
    return { mode: sse, customerKey: naming('--target-sse-c-key', () => readCustomerKey(file)) };
  }
  const service = serviceOf('target', flags);
  if (!service) throw new UsageError(`--sse ${sse} needs --target-kms, with the target gateway's -s3.config file`);
  return { mode: 'kms', keyId: sse.slice('kms:'.length), service };
}

function serviceOf(side: SideName, flags: Flags): KeyService | undefined {
  const file = flags[`${side}-kms`];
  if (file === undefined) return undefined;
  return new KeyService(
    side,
    naming(`--${side}-kms`, () => readKmsFile(file)),
  );
}
