import protobuf from 'protobufjs/minimal.js';
import { expect, test } from 'vitest';
import { RecentText } from '../../../src/log/recent-text.js';
import { readerOf } from '../../../src/seaweed/wire.js';

test('a text is read as it stands, whatever came before it', () => {
  const texts = [
    '',
    'a/b',
    'a/b',
    'a/c',
    'b/c',
    'b/cd',
    'b/c',
    '',
    'Ã©',
    'é',
    'é',
    'ée',
    'x'.repeat(300),
    'ée',
    'x'.repeat(256),
  ];
  const writer = protobuf.Writer.create();
  for (const text of texts) writer.string(text);
  const [reader, recent] = [readerOf(writer.finish()), new RecentText()];

  expect(texts.map(() => recent.read(reader))).toEqual(texts);
});
