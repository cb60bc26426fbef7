// Every SSE mode is AES-256-CTR, which has no tag: a wrong key or counter gives noise and no error.
import { createCipheriv, createHmac } from 'node:crypto';
import { updateInPlace } from '../../support/in-place.js';
import { ALGORITHMS, type KeyedMode } from './modes.js';

export const IV_BYTES = 16;
export const DATA_KEY_BYTES = 32;

/** Where in which key stream a blob begins. */
export interface Stream {
  readonly key: Buffer;
  readonly iv: Buffer;
  /** In bytes. */
  readonly start: number;
}

/** Encrypts or decrypts, which are the same in CTR, the pieces that follow `offset` in the blob. May overwrite them. */
export function crypt({ key, iv, start }: Stream, pieces: readonly Buffer[], offset = 0): Buffer[] {
  const cipher = createCipheriv('aes-256-ctr', key, advanced(iv, start, offset));
  const skipped = (start + offset) % IV_BYTES;
  if (skipped > 0) cipher.update(Buffer.alloc(skipped));
  return updateInPlace(cipher, pieces);
}

export function commitmentOf(mode: KeyedMode, key: Buffer, iv: Buffer): Buffer {
  return createHmac('sha256', key).update(iv).update(ALGORITHMS[mode]).digest();
}

/** The counter at `offset`. A gateway adds a blob's start to the IV's lower half only; the cipher then carries. */
function advanced(iv: Buffer, start: number, offset: number): Buffer {
  if (start + offset < IV_BYTES) return iv;
  const blocks = (bytes: number): bigint => BigInt(Math.floor(bytes / IV_BYTES));
  const lower = BigInt.asUintN(64, iv.readBigUInt64BE(8) + blocks(start)) + blocks((start % IV_BYTES) + offset);
  const counter = Buffer.alloc(IV_BYTES);
  counter.writeBigUInt64BE(BigInt.asUintN(64, iv.readBigUInt64BE(0) + (lower >> 64n)), 0);
  counter.writeBigUInt64BE(BigInt.asUintN(64, lower), 8);
  return counter;
}
