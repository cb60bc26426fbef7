import { describe, expect, test } from 'vitest';
import { Feed } from '../../../src/log/feed.js';
import { LIVE_PATIENCE_MS, Merger } from '../../../src/log/merger.js';
import { Condition } from '../../../src/support/waiting.js';
import { Random } from '../../support/random.js';

const feedsOf = (count: number) =>
  Array.from({ length: count }, (_, index) => new Feed(index, 0n, true, new Condition()));

function push(feed: Feed, timeNs: bigint, isEvent = true) {
  feed.push({ timeNs, resumeNs: timeNs, event: isEvent ? { timeNs } : undefined, bytes: 1 });
}

function drain(merger: Merger, nowMs = 0, limitNs?: bigint) {
  const given: { timeNs: bigint; late: boolean }[] = [];
  for (let next; (next = merger.peek(nowMs, limitNs)); merger.take()) {
    given.push({ timeNs: next.event.timeNs, late: next.late });
  }
  return given;
}

/** Delivers a random log piecemeal. Gives the times of its events, and what the merge made of them. */
function merge(seed: number, states: Feed['state'][]) {
  const random = new Random(seed);
  const feeds = feedsOf(random.integer(1, 5));
  const log = Array.from({ length: 80 }, (_, index) => ({
    feed: random.pick(feeds),
    timeNs: BigInt(index + 1),
    isEvent: random.chance(0.8),
  }));
  const unsent = new Map(feeds.map((feed) => [feed, log.filter((item) => item.feed === feed)]));
  const merger = new Merger(feeds);
  const given: ReturnType<typeof drain> = [];
  for (let nowMs = 0; !merger.isFinished; nowMs += 100) {
    const feed = random.pick(feeds);
    for (const { timeNs, isEvent } of unsent.get(feed)!.splice(0, random.integer(0, 6))) push(feed, timeNs, isEvent);
    feed.setState(unsent.get(feed)!.length > 0 ? random.pick(states) : 'ended');
    given.push(...drain(merger, nowMs));
    const cursors = merger.cursors();
    const passed = log.filter(({ feed, timeNs, isEvent }) => isEvent && timeNs <= cursors.get(feed.signature)!);
    expect(passed.length, `seed ${seed}: events behind the cursors`).toBe(given.length);
  }
  return { times: log.filter((item) => item.isEvent).map((item) => item.timeNs), given };
}

describe('the merge', () => {
  test('gives every event once and in order, however the feeds take turns', () => {
    for (let seed = 1; seed <= 200; seed++) {
      const { times, given } = merge(seed, ['behind']);
      expect(given, `seed ${seed}`).toEqual(times.map((timeNs) => ({ timeNs, late: false })));
    }
  });

  test('gives every event once when feeds fail or fall silent, and marks just those that come out of order', () => {
    for (let seed = 1; seed <= 200; seed++) {
      const { times, given } = merge(seed, ['behind', 'live', 'down']);
      expect(
        given.map(({ timeNs }) => timeNs).sort((a, b) => Number(a - b)),
        `seed ${seed}`,
      ).toEqual(times);
      const overtaken = given.map((event, index) => given.slice(0, index).some(({ timeNs }) => timeNs > event.timeNs));
      expect(
        given.map(({ late }) => late),
        `seed ${seed}`,
      ).toEqual(overtaken);
    }
  });

  test('waits briefly for a live feed, and not at all for one that is down', () => {
    const [busy, quiet, down] = feedsOf(3);
    const merger = new Merger([busy, quiet, down]);
    quiet.setState('live');
    down.setState('down');
    push(busy, 5n);
    expect([drain(merger, 0), drain(merger, LIVE_PATIENCE_MS - 1)]).toEqual([[], []]);
    expect(drain(merger, LIVE_PATIENCE_MS)).toEqual([{ timeNs: 5n, late: false }]);
    expect([...merger.cursors().values()]).toEqual([5n, 0n, 0n]);
  });

  test('holds back what is after the limit, and its cursor with it', () => {
    const [feed] = feedsOf(1);
    const merger = new Merger([feed]);
    push(feed, 1n);
    push(feed, 2n);
    push(feed, 3n, false);
    expect(drain(merger, 0, 1n)).toEqual([{ timeNs: 1n, late: false }]);
    expect(merger.cursors().get(0)).toBe(1n);
  });
});
