// A reader that stays, and takes nothing.
import { beforeAll, describe, expect, test } from 'vitest';
import { type Tree, usePair, waitFor, Weedsync } from '../../support/index.js';
import { pairFlags } from '../compat/helpers.js';
import { positionOf, writeJobFile } from './helpers.js';

const pair = usePair();
/** Each path has 8,000 characters, and prints as 48,000, so that all lines come to more than a process keeps. */
const DEEP = Array(32).fill('\x01'.repeat(250)).join('/');
const FILES = 120;
const NAMES = Array.from({ length: FILES }, (_, index) => `${DEEP}/file-${index}`);
const KEPT_CHARACTERS = 4 * 2 ** 20;
const EXIT_MS = 20_000;
let source: Tree;

beforeAll(async () => {
  source = pair.folders().source;
  await source.mkdir(DEEP);
  for (const name of NAMES) await source.create(name);
  await source.put('large', Buffer.alloc(2 ** 21));
});

function unread(args: (string | Tree)[], ...streams: ('stdout' | 'stderr')[]): Weedsync {
  const run = new Weedsync(args);
  for (const name of streams) run.process[name].pause();
  return run;
}

/** Nothing is read until the process has ended. */
async function terminate(run: Weedsync) {
  run.signal('SIGTERM');
  const hasEnded = () => run.process.exitCode !== null || run.process.signalCode !== null;
  await waitFor('the process to end', hasEnded, { timeoutMs: EXIT_MS });
  return run.exited();
}

async function countFiles(target: Tree): Promise<number> {
  const found = await Promise.all(NAMES.map((name) => target.lookup(name)));
  return found.filter(Boolean).length;
}

function isCopied(target: Tree) {
  return async () => (await target.exists('large')) && (await countFiles(target)) === FILES;
}

const isBlocked = ({ process: { stdout } }: Weedsync) => stdout.readableLength >= stdout.readableHighWaterMark;

describe.concurrent('with output that nobody reads', () => {
  const jobs = (target: Tree) => writeJobFile(`[jobs.a]\nsource = "${source}"\ntarget = "${target}"\nfollow = true`);

  test.for([
    ['sync --follow', (target: Tree) => ['sync', source, target, '--follow', '-v']],
    ['run --json', (target: Tree) => ['run', jobs(target), '-v', '--json']],
    ['filer.sync', (target: Tree) => ['filer.sync', ...pairFlags(source, target), '-isActivePassive', '-b.debug']],
  ] as const)('%s goes on, and at a signal saves and exits 0', async ([, argsFor]) => {
    const { target } = pair.folders();
    await using run = unread(argsFor(target), 'stdout', 'stderr');
    await run.waitFor('the first copy', isCopied(target));
    const beforeLastNs = await source.filer.grpc.nowNs();
    const last = `seen by ${run.pid}`;
    await source.create(last);
    await run.waitFor('a change', () => target.exists(last));

    expect((await terminate(run)).code).toBe(0);

    expect(BigInt((await positionOf(source, target))!)).toBeGreaterThan(beforeLastNs);
  });

  test('a follower drops lines rather than keep them all, and says how many', async () => {
    const { target } = pair.folders();
    await using run = unread(['sync', source, target, '--follow', '-v', '--json'], 'stdout');
    await run.waitFor('the first copy', isCopied(target));
    run.process.stdout.resume();
    // After the signal a reader has only seconds, which on a busy machine are too few for this much.
    await run.waitFor('the lines that were kept', () => run.stdout.length >= KEPT_CHARACTERS);

    const { code, lines, summary, stderr } = await run.stop();

    const dropped = [...stderr.matchAll(/left out (\d+) line/g)].reduce((sum, [, count]) => sum + Number(count), 0);
    expect(code).toBe(0);
    expect(dropped).toBeGreaterThan(0);
    expect(summary).toMatchObject({ type: 'summary', written: lines.length - 1 + dropped });
  });

  test('a one-shot run waits, and drops nothing', async () => {
    const { target } = pair.folders();
    const flags = ['-v', '--json', '--concurrency', '1'];
    await using run = unread(['sync', source, target, ...flags], 'stdout');
    let written: number | undefined;
    const isWaiting = async () => written === (written = await countFiles(target)) && written > FILES / 2;
    await run.waitFor('it to wait', isWaiting, { intervalMs: 1000 });
    expect(written).toBeLessThan(FILES);
    run.process.stdout.resume();

    const { code, stdout } = await run.exited();

    expect({ code, files: stdout.match(/\/file-/g)?.length }).toEqual({ code: 0, files: FILES });
  });

  test.for([
    ['tail', () => ['tail', source]],
    ['tail --follow --json', () => ['tail', source, '--follow', '--json']],
    ['cat', () => ['cat', source.at('large')]],
  ] as const)('%s exits 5 at a signal, since its output is not whole', async ([, argsFor]) => {
    await using run = unread(argsFor(), 'stdout');
    await run.waitFor('the pipe to fill', () => isBlocked(run));

    expect(await terminate(run)).toMatchObject({ code: 5, stderr: expect.stringContaining('output is cut short') });
  });
});
