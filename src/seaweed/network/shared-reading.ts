import type { OnReadOpts } from 'node:net';
import { KiB } from '../../support/bytes.js';

let buffer: Buffer | undefined;

/**
 * A socket's `onread`. All sockets read into one buffer, so the bytes are valid only during the call. By default Node
 * allocates for each read, and reads 64 KiB at most.
 */
export function sharedReading(take: (bytes: Buffer) => void): OnReadOpts {
  const shared = (buffer ??= Buffer.allocUnsafeSlow(256 * KiB));
  return {
    buffer: shared,
    callback(length) {
      take(shared.subarray(0, length));
      return true;
    },
  };
}
