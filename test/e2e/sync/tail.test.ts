import { describe, expect, test } from 'vitest';
import { useClusters, Weedsync, weedsync } from '../../support/index.js';

const [cluster] = useClusters({});
const eventsOf = (lines) => lines.filter(({ type }) => type === 'event');

async function tail(source, ...flags) {
  const { code, stderr, lines, summary } = await weedsync(['tail', source, '--json', ...flags]);
  expect(code, stderr).toBe(0);
  return { events: eventsOf(lines), summary };
}

test('a run over a log with nothing in it ends without needing a write', async () => {
  expect((await tail(cluster.at('/'))).events).toEqual([]);
});

describe.concurrent('tail', () => {
  test('prints each event once and in order, from log files and from memory', async () => {
    const source = cluster.at('/kinds');
    await source.mkdir();
    await source.put('a', '123');
    await source.put('a', '12345');
    await cluster.flushLog();
    await source.rename('a', 'b');
    await source.remove('b');
    await cluster.at('/kinds-sibling').put('unseen', 'x');

    const direct = await tail(source);
    const streamed = await tail(source, '--no-direct-read');

    const rename = cluster.logsRenames
      ? [{ action: 'rename', path: '/kinds/b', from: '/kinds/a' }]
      : [
          { action: 'create', path: '/kinds/b' },
          { action: 'delete', path: '/kinds/a' },
        ];
    expect(direct.events).toMatchObject([
      { action: 'create', path: '/kinds', isDirectory: true },
      { action: 'create', path: '/kinds/a', size: 3 },
      { action: 'update', path: '/kinds/a', size: 5 },
      ...rename,
      { action: 'delete', path: '/kinds/b' },
    ]);
    expect(streamed.events).toEqual(direct.events);
    expect(direct.summary.events).toBe(4 + rename.length);
    expect(direct.summary.logBytesRead).toBeGreaterThan(0);
  });

  test('--since leaves out the position that it is given, and --until takes it in', async () => {
    const source = cluster.at('/range');
    await source.mkdir();
    await source.putAll({ 1: 'a', 2: 'b', 3: 'c', 4: 'd' });
    await cluster.flushLog();
    const { events } = await tail(source);

    const range = await tail(source, '--since', events[1].position, '--until', events[3].position);

    expect(range.events.map(({ path }) => path)).toEqual(['/range/2', '/range/3']);
  });

  test('--follow prints events as they come, and a signal ends it with 0', async () => {
    const source = cluster.at('/live');
    await source.put('before', 'a');
    await using follower = new Weedsync(['tail', source, '--follow', '--since', '0', '--json']);
    await follower.waitForOutput('/live/before');
    await source.put('after', 'b');
    await follower.waitForOutput('/live/after');

    const { code, lines } = await follower.stop('SIGINT');

    expect(code).toBe(0);
    expect(eventsOf(lines).filter(({ isDirectory }) => !isDirectory)).toHaveLength(2);
  });

  test('as text, an event is one line whatever its name holds', async () => {
    const source = cluster.at('/text');
    await source.mkdir();
    await source.create('forged\nline \u001b[2J');

    const { stdout } = await weedsync(['tail', source]);

    expect(stdout.trimEnd().split('\n')).toEqual([expect.stringContaining('/text'), expect.stringContaining('forged')]);
    expect(stdout).not.toContain('\u001b');
  });
});
