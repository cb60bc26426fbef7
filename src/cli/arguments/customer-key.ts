// Reads an SSE-C key. No message quotes the file.
import { type CustomerKey, customerKeyOf } from '../../encryption/sse/side-keys.js';
import { DATA_KEY_BYTES } from '../../encryption/sse/stream.js';
import { UsageError } from '../../support/errors.js';
import { decodeTextFile, readBinaryFile } from '../../support/text-file.js';

const BASE64_KEY = /^[\w+/-]{43}=?$/;
const HEX_KEY = /^[\da-f]{64}$/i;

/** The file contains the key's 32 bytes, or text: those bytes in base64 or hex, or 32 characters and a line break. */
export function readCustomerKey(file: string): CustomerKey {
  if (/^[\w+/-]{43}=$/.test(file) || HEX_KEY.test(file))
    throw new UsageError('this looks like a key: put it in a file, and name that');
  const bytes = readBinaryFile(file, 'the customer key');
  if (bytes.length === DATA_KEY_BYTES) {
    // Text that is a character or two short has 32 bytes once its line break is counted.
    if (/^[ -~]+\r?\n$/.test(bytes.toString('latin1')))
      throw new UsageError(`${file} has 32 bytes only with its line break: if that is meant, give the key in base64`);
    return customerKeyOf(bytes);
  }
  const text = textOf(bytes, file).trim();
  const key = Buffer.from(text, BASE64_KEY.test(text) ? 'base64' : HEX_KEY.test(text) ? 'hex' : 'utf8');
  if (key.length === DATA_KEY_BYTES) return customerKeyOf(key);
  throw new UsageError(
    `${file} has ${bytes.length} bytes, and is no SSE-C key: that is 32 bytes, as they are or in base64 or hex`,
  );
}

function textOf(bytes: Buffer, file: string): string {
  try {
    return decodeTextFile(bytes, file);
  } catch {
    return '';
  }
}
