import { describe, expect, test } from 'vitest';
import { Child, expectSameTree, seededBytes, sync, usePair, WEEDSYNC, weedsync } from '../../support/index.js';
import { files } from './helpers.js';

const pair = usePair();

const HOSTILE_NAME = 'a\nerror: forged\x1b[2J\x9b\u202etxt.exe';
// eslint-disable-next-line no-control-regex -- these must never be printed
const UNSAFE = /[\x1b\x9b\u202e]|^error: forged/m;

/** Runs the command on a pseudo-terminal. */
function onTerminal(args, env) {
  const spawn = 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))';
  return new Child('python3', ['-c', spawn, process.execPath, WEEDSYNC, ...args.map(String)], {
    env: { TERM: 'xterm', NO_COLOR: undefined, ...env },
  }).exited();
}

function inShell(script, ...args) {
  return new Child('bash', [
    '-o',
    'pipefail',
    '-c',
    script,
    'bash',
    process.execPath,
    WEEDSYNC,
    ...args.map(String),
  ]).exited();
}

describe.concurrent('output', () => {
  test('the result is on standard output, and its position can be given back', async () => {
    const { source, target } = pair.folders();
    await source.put('old', 'old');
    const { code, stdout, stderr } = await weedsync(['sync', source, target]);
    expect(code).toBe(0);
    expect(stdout).toMatch(/^In sync after .*written.*\nPosition: \S+Z\n$/);
    expect(stdout + stderr).not.toMatch(UNSAFE);

    await source.put('new', 'new');
    const tailed = await weedsync(['tail', source, '--since', stdout.split('Position: ')[1].trim()]);
    expect(tailed.stdout).toMatch(/^\S+Z create \S+\/new \(3 B\)\n$/);
  });

  test('--quiet prints nothing on success, and the trouble otherwise', async () => {
    const { source, target } = pair.folders();
    await source.putAll(files(2));
    for (const command of ['sync', 'verify', 'status']) {
      expect(await weedsync([command, source, target, '--quiet'])).toMatchObject({ code: 0, stdout: '', stderr: '' });
    }
    await target.remove('file-1');
    const verified = await weedsync(['verify', source, target, '--quiet']);
    expect(verified).toMatchObject({ code: 3, stdout: expect.stringMatching(/^missing +\/file-1\n.*1 missing/) });
    expect(await weedsync(['repair', source, target, '--quiet'])).toMatchObject({ code: 0, stdout: '', stderr: '' });
    await expectSameTree(source, target);
  });

  test('a name forges no line and no escape, and JSON gives it back exactly', async () => {
    const { source, target } = pair.folders();
    await source.create(HOSTILE_NAME, { content: Buffer.from('x') });
    for (const args of [
      ['tail', source],
      ['verify', source, target],
      ['sync', source, target, '--verbose'],
    ]) {
      const { stdout, stderr } = await weedsync(args);
      expect(stdout).toContain(String.raw`a\nerror: forged\u001b[2J\u009b\u202etxt.exe`);
      expect(stdout + stderr).not.toMatch(UNSAFE);
    }
    const { stdout, lines } = await weedsync(['tail', source, '--json']);
    expect(stdout).not.toMatch(UNSAFE);
    expect(lines).toContainEqual(expect.objectContaining({ type: 'event', path: source.path(HOSTILE_NAME) }));
    expect(lines.at(-1)).toMatchObject({
      type: 'summary',
      events: lines.length - 1,
      position: expect.stringMatching(/^\d{19}$/),
    });
  });

  test('tail loses nothing to a slow reader, and ends quietly when its reader leaves', async () => {
    const { source } = pair.folders();
    // Long names, so that the output is several times what a pipe holds.
    const folder = source.at(Array(10).fill('d'.repeat(200)).join('/'));
    for (let index = 0; index < 200; index++) await folder.create(`file-${index}`);

    const slow = await inShell('"$@" | { read -r; sleep 1; grep -c /file-; }', 'tail', source, '--json');
    expect(slow).toMatchObject({ code: 0, stdout: '200\n' });
    const left = await inShell('"$@" | head -n 1', 'tail', source, '--follow', '--quiet');
    expect(left).toMatchObject({ code: 0, stdout: expect.stringMatching(/^.+\n$/), stderr: '' });
  });

  test.runIf(process.platform === 'linux')('output that cannot be written is a failure', async () => {
    const { source } = pair.folders();
    await source.put('file', 'x');
    const { code, stderr } = await inShell('"$@" > /dev/full', 'tail', source);
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining('cannot write to standard output') });
  });

  test.each([
    ['in colour', {}, true],
    ['with NO_COLOR', { NO_COLOR: '1' }, false],
  ])('a terminal shows live progress %s, and is left clean', async (_name, env, hasColour) => {
    const { source, target } = pair.folders();
    await source.put('large.bin', seededBytes(4 * 2 ** 20), { query: { maxMB: 1 } });
    const { code, stdout } = await onTerminal(['sync', source, target, '--bwlimit', '1MiB'], env);
    expect(code).toBe(0);
    expect(stdout).toMatch(/first copy[^]*iB\/s/);
    expect(stdout).toMatch(/% of +4\.0 MiB +\S*\/large\.bin/);
    // eslint-disable-next-line no-control-regex -- a colour
    expect(/\x1b\[\d+m/.test(stdout)).toBe(hasColour);
    expect(stdout.split('\x1b[J').at(-1)).toMatch(/^In sync after .*\r\nPosition: .*\r\n$/);
  });

  test('an empty pattern leaves nothing out', async () => {
    const { source, target } = pair.folders();
    await source.putAll({ 'a/file': 'a', file: 'b' });
    await sync(source, target, '--exclude', '', '--include', '');
    await expectSameTree(source, target);
  });

  test('verify --keep-deleted passes over what only the target has', async () => {
    const { source, target } = pair.folders();
    await source.put('file', 'x');
    await sync(source, target);
    await target.put('kept', 'y');
    expect(await weedsync(['verify', source, target, '--json'])).toMatchObject({ code: 3, summary: { extra: 1 } });
    expect(await weedsync(['verify', source, target, '--json', '--keep-deleted'])).toMatchObject({
      code: 0,
      lines: [{ extra: 0 }],
    });
  });
});
