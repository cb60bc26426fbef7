import { expect, test } from 'vitest';
import { escapeText, jsonContent, jsonLine } from '../../../src/cli/output/escape.js';

const HOSTILE = 'a\nb\r\x1b[2J\x7f\x9b\u2028\u202e\u2066\0';

test('control and bidi characters are written out', () => {
  expect(escapeText(HOSTILE)).toBe(String.raw`a\nb\r\u001b[2J\u007f\u009b\u2028\u202e\u2066\u0000`);
});

test('a name that spells an escape differs from one that holds the character', () => {
  expect(escapeText(String.raw`a\nb`)).not.toBe(escapeText('a\nb'));
});

test('ordinary names in any script are left alone', () => {
  const name = 'résumé 写真 שלום 👩‍👩‍👧.txt';
  expect(escapeText(name)).toBe(name);
});

test('JSON holds none of them raw, and gives back the exact name and position', () => {
  const line = jsonLine({ path: HOSTILE, position: 2n ** 62n + 1n });
  expect(line).toMatch(/^[ -~]+$/);
  expect(JSON.parse(line)).toEqual({ path: HOSTILE, position: '4611686018427387905' });
});

test('one string is written as a whole line would write it', () => {
  const characters = Array.from({ length: 256 }, (_, code) => String.fromCharCode(code));
  for (const text of [HOSTILE, '', '写真', '\ud800', ...characters])
    expect(`["${jsonContent(text)}"]`).toBe(jsonLine([text]));
});
