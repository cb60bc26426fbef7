// Reads and checks the files that the encryption flags name, without contacting any server.
import { Decryptor } from '../../encryption/replica/decryptor.js';
import type { RecodingOptions } from '../../jobs/options.js';
import { UsageError } from '../../support/errors.js';
import type { Reporter } from '../../support/reporter.js';
import type { Flags } from './flags.js';
import { readKeyFile } from './key-file.js';
import { sseOptions } from './sse-options.js';
import { naming } from './values.js';

export function recodingOptions(flags: Flags, reporter?: Reporter): RecodingOptions {
  const { encrypt } = flags;
  return {
    conversion: sseOptions(flags),
    decryptor: decryptorOf(flags, 'decrypt', reporter),
    encryptWith: encrypt === undefined ? undefined : naming('--encrypt', () => readKeyFile(encrypt, 'encrypt')),
  };
}

/** Undefined unless that flag names a key file. */
export function decryptorOf(flags: Flags, flag: 'decrypt' | 'keys', reporter?: Reporter): Decryptor | undefined {
  const file = flags[flag];
  const [allowsMoved, requiresEncrypted] = [flags['allow-moved'], flags['require-encrypted']];
  if (file === undefined) {
    if (!allowsMoved && !requiresEncrypted) return undefined;
    throw new UsageError(`--${allowsMoved ? 'allow-moved' : 'require-encrypted'} needs --${flag}`);
  }
  const keyring = naming(`--${flag}`, () => readKeyFile(file, 'open'));
  return new Decryptor(keyring, { allowsMoved, requiresEncrypted }, (path) =>
    reporter?.warn(`${path} is not encrypted, so nothing shows who wrote it. --require-encrypted refuses such files`),
  );
}
