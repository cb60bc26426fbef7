import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SYNC_FLAGS, VERIFY_FLAGS } from '../../../src/cli/filer-sync/flags/definitions.js';
import { parseFlags } from '../../../src/cli/filer-sync/flags/parse.js';
import { UsageError } from '../../../src/support/errors.js';
import { tempFolder } from '../../support/cleanup.js';

function parse(words: readonly string[], variables = {}, warnings: string[] = []) {
  return parseFlags({ ...SYNC_FLAGS, ...VERIFY_FLAGS }, { words, variables, warn: (text) => warnings.push(text) });
}

function optionsFile(content: string | Buffer): string {
  const path = join(tempFolder(), 'options');
  writeFileSync(path, content);
  return path;
}

test.for([
  [['-a=x'], { a: 'x' }],
  [['-a', 'x'], { a: 'x' }],
  [['--a', 'x'], { a: 'x' }],
  [['--a=x=y'], { a: 'x=y' }],
  [['-a='], { a: '' }],
  [['-a', '-b'], { a: '-b' }],
  [['-a=x', '-a=y', '--'], { a: 'y' }],
  [['-isActivePassive', '-b', 'y'], { isActivePassive: true, b: 'y' }],
  [['-b.doDeleteFiles=false', '-a.doDeleteFiles=T'], { 'b.doDeleteFiles': false, 'a.doDeleteFiles': true }],
  [['-a.debug=0', '--debug.port', '6060'], { 'a.debug': false, 'debug.port': 6060 }],
  [['-a.fromTsMs=1767225600000', '-b.fromTsMs', '-1'], { 'a.fromTsMs': 1767225600000, 'b.fromTsMs': -1 }],
  [['-concurrency=0x20', '-a.ttlSec=010', '-b.ttlSec=1_000'], { concurrency: 32, 'a.ttlSec': 8, 'b.ttlSec': 1000 }],
  [['-modifiedTimeAgo=1h30m.5s'], { modifiedTimeAgo: 5_400_500 }],
  [['-modifiedTimeAgo=0'], { modifiedTimeAgo: 0 }],
] as const)('reads %j', ([words, values]) => {
  expect(parse(words)).toEqual(values);
});

test.for(['-h', '--h', '-help', '--help'])('%s asks for help', (word) => {
  expect(parse(['-a=x', word])).toBeUndefined();
});

test.for([
  [['-a'], '-a needs a value'],
  [['-b.dodeletefiles=secret'], 'unknown flag -b.dodeletefiles: did you mean -b.doDeleteFiles?'],
  [['-constructor'], 'unknown flag -constructor: -h lists the flags'],
  [['---a=x'], '"---a=x" is not a flag: write -name=value'],
  [['-a=x', 'stray', '-isActivePassive'], '"stray" is not a flag: write -name=value'],
  [['-a.debug', 'false'], '"false" is not a flag: a switch takes its value after "=", as in -a.debug=false'],
  [['-isActivePassive=yes'], '-isActivePassive: "yes" is neither true nor false'],
  [['-concurrency=1.5'], '-concurrency: "1.5" is not a whole number'],
  [['-concurrency=09'], '-concurrency: "09" is not a whole number'],
  [['-a.fromTsMs=1767225600000000000'], '-a.fromTsMs: "1767225600000000000" is too large'],
  [
    ['-modifiedTimeAgo=2d'],
    '-modifiedTimeAgo: "2d" is not a duration: write a number and a unit (ms, s, m, h), such as 1h30m',
  ],
] as const)('refuses %j', ([words, message]) => {
  expect(() => parse(words)).toThrow(new UsageError(message));
});

test('reads each form of line in an options file, where the first of two counts', () => {
  const lines = [
    '# a=comment',
    '',
    'a=east:8888',
    '-b west:8888',
    'a.path: /x y',
    ' b.path = /z ',
    'a.debug',
    'a=late',
  ];
  const options = optionsFile(lines.join('\n'));
  const values = { a: 'east:8888', b: 'west:8888', 'a.path': '/x y', 'b.path': '/z', 'a.debug': true };
  expect(parse(['-options', options])).toEqual({ options, ...values });
});

test('reads an options file as Windows saves it', () => {
  const options = optionsFile(Buffer.from('\uFEFFa=x\r\nisActivePassive=true\r\n', 'utf16le'));
  expect(parse([`-options=${options}`])).toEqual({ options, a: 'x', isActivePassive: true });
});

test('the command line outranks a variable, and a variable the file', () => {
  const options = optionsFile('a=file\nb=file\na.path=file\n');
  const variables = { A: 'variable', A_PATH: 'variable', ISACTIVEPASSIVE: '', OPTIONS: options };
  const values = { a: 'line', 'a.path': 'variable', b: 'file', isActivePassive: true };
  expect(parse(['-a=line'], variables)).toEqual({ options, ...values });
});

test('names the line of an unknown or a bad option', () => {
  const warnings: string[] = [];
  const options = optionsFile('a=x\nisActivePasive\nconcurrency=many\n');
  expect(() => parse(['-options', options], {}, warnings)).toThrow(`${options}, line 3: concurrency: "many"`);
  expect(warnings).toEqual([
    `${options}, line 2 is ignored: unknown flag -isActivePasive: did you mean -isActivePassive?`,
  ]);
});
