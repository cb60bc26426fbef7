import { afterEach, expect, test, vi } from 'vitest';
import { Random } from '../../support/random.js';

/** Bit by bit, from the definition. */
function slowCrc32c(bytes: Buffer): number {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
}

afterEach(() => {
  vi.doUnmock('node:module');
  vi.resetModules();
});

test.each(['with', 'without'])('CRC32C is right %s the native package, wherever the pieces are cut', async (kind) => {
  const lacking = vi.fn(() => {
    throw new Error('not installed');
  });
  if (kind === 'without') vi.doMock('node:module', () => ({ createRequire: () => lacking }));
  const { crc32c } = await import('../../../src/seaweed/chunks/crc32c.js');
  expect(crc32c([Buffer.from('123456789')])).toBe(0xe3069283);
  expect(lacking).toHaveBeenCalledTimes(kind === 'without' ? 1 : 0);
  for (let seed = 1; seed <= 100; seed++) {
    const random = new Random(seed);
    const pieces = Array.from({ length: random.integer(0, 5) }, () => random.bytes(random.pick([0, 1, 17, 5000])));
    expect(crc32c(pieces), `seed ${seed}`).toBe(slowCrc32c(Buffer.concat(pieces)));
  }
});
