// Finds both clusters' SSE-S3 master keys, and gives the translator that fits what is known.
import { isDeepStrictEqual } from 'node:util';
import type { PairOptions } from './options.js';
import { UsageError } from '../support/errors.js';
import type { Reporter } from '../support/reporter.js';
import { settleAll } from '../support/waiting.js';
import { hasEnvelopes, parseEnvelope, rewrapEntry, type Envelope, type Rewrapping } from '../encryption/envelopes.js';
import { PASSPHRASE_SETTING, STORED_KEY_PATH, type MasterKey } from '../encryption/master-key.js';
import type { ConfiguredSide } from './open-side.js';
import type { SseTranslator } from '../encryption/sse-translator.js';
import { readStoredKey, type StoredKey } from '../encryption/stored-key.js';

type Translation = Omit<SseTranslator, 'masterKeys'>;

export function sseOpener(source: ConfiguredSide, target: ConfiguredSide, reporter: Reporter): PairOptions['openSse'] {
  let hasWarned = false;
  const warnOnce = (message: string): void => {
    if (!hasWarned) reporter.warn(message);
    hasWarned = true;
  };
  return async (sourceCluster, targetCluster) => {
    const [onSource, onTarget] = (await settleAll([
      readStoredKey(sourceCluster, source.settings),
      readStoredKey(targetCluster, target.settings),
    ])) as [StoredKey, StoredKey];
    const to = keyInUse(target, onTarget);
    const from = [source.masterKey, onSource.key].filter((key) => key !== undefined);
    const refusal =
      from.length > 0
        ? "its SSE-S3 key opens with neither the source's master key nor the target's"
        : `its SSE-S3 key does not open with the target's master key, and the source's is unknown; ${remedy(source, onSource)}`;
    const requireTarget = (): MasterKey => {
      // A security file that was not named serves both sides, so its key may be the source's.
      if (to && (target.settings.wasNamed || onTarget.exists)) return to;
      throw new UsageError(`--sse s3 needs the target's master key: ${remedy(target, onTarget)}`);
    };
    const masterKeys = { opening: to ? [...from, to] : from, refusal, requireTarget };
    if (!to) {
      const warning =
        "SSE-S3 objects pass with their keys as they are, because the target's master key is unknown. " +
        `They are readable there only if both clusters have the same one; ${remedy(target, onTarget)}`;
      return { ...passingTranslator(() => warnOnce(warning)), masterKeys };
    }
    return { ...rewrappingTranslator({ from, to, refusal }), masterKeys };
  };
}

/** A gateway does not start with a configured key that differs from the stored one. */
function keyInUse({ masterKey, settings, name }: ConfiguredSide, stored: StoredKey): MasterKey | undefined {
  if (!settings.wasNamed) return stored.exists ? stored.key : masterKey;
  if (masterKey && stored.key && !masterKey.equals(stored.key)) {
    const setting = settings.text('s3.sse.kek') === undefined ? 's3.sse.key' : 's3.sse.kek';
    throw settings.error(setting, `differs from ${STORED_KEY_PATH} on the ${name}, so its gateways cannot be using it`);
  }
  return masterKey ?? stored.key;
}

function remedy({ securityFlag }: ConfiguredSide, stored: StoredKey): string {
  const settings = stored.exists ? `${PASSPHRASE_SETTING}, to open ${STORED_KEY_PATH}` : 's3.sse.kek or s3.sse.key';
  return `give ${securityFlag} a security.toml with ${settings}`;
}

function rewrappingTranslator(rewrapping: Rewrapping): Translation {
  const { to } = rewrapping;
  return {
    translate: (entry) => (hasEnvelopes(entry) ? rewrapEntry(entry, rewrapping) : entry),
    sameKey: comparing((a, b) => {
      const dataKey = to.unwrap(a);
      return dataKey !== undefined && to.unwrap(b)?.equals(dataKey) === true;
    }),
  };
}

function passingTranslator(onEnvelope: () => void): Translation {
  return {
    translate(entry) {
      if (hasEnvelopes(entry)) onEnvelope();
      return entry;
    },
    // Otherwise a repair without the keys would overwrite the wrappings that a run with them has made.
    sameKey: comparing(() => true),
  };
}

function comparing(sameDataKey: (a: Envelope, b: Envelope) => boolean): SseTranslator['sameKey'] {
  return (field, translated, stored) => {
    const a = parseEnvelope(field, translated);
    const b = parseEnvelope(field, stored);
    return a !== undefined && b !== undefined && isDeepStrictEqual(a.otherFields, b.otherFields) && sameDataKey(a, b);
  };
}
