import { Writable } from 'node:stream';
import { expect, test } from 'vitest';
import { Channel } from '../../../src/cli/output/channel.js';

function setUp() {
  const writes: string[] = [];
  const stream = new Writable({ write: (bytes, _encoding, done) => (writes.push(String(bytes)), done()) });
  return { writes, channel: new Channel(stream) };
}

test("a turn's lines leave in one write, without waiting for more", async () => {
  const { writes, channel } = setUp();
  channel.writeSoon('a\n');
  channel.writeSoon('b\n');
  await new Promise(setImmediate);
  expect(writes).toEqual(['a\nb\n']);
});

test('a line written at once, or a flush, does not overtake gathered ones', async () => {
  const { writes, channel } = setUp();
  channel.writeSoon('a\n');
  channel.write('b\n');
  channel.writeSoon('c\n');
  await channel.flush();
  expect(writes.join('')).toBe('a\nb\nc\n');
});
