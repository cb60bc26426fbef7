import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { type Change, put, weightOf } from '../../../src/plan/change.js';
import { Scheduler } from '../../../src/plan/scheduler.js';

const file = (path: string, fields = {}) => ({ ...put(path, Buffer.of(1), {}), ...fields });
const folder = (path: string, fields = {}) => file(path, { isDirectory: true, ...fields });
const chmod = (path: string) => folder(path, { isFolderUpdate: true });

/** A scheduler whose changes run until the test ends them. */
function manual(changes: Change[], options = {}) {
  const running = new Map<Change, () => void>();
  const apply = (change: Change) => new Promise<void>((resolve) => running.set(change, resolve));
  const scheduler = new Scheduler({ apply, limit: () => 100, ...options });
  for (const change of changes) scheduler.submit(change);
  const finish = (change: Change) => (running.get(change)!(), running.delete(change), turn());
  return { scheduler, finish, running: () => [...running.keys()].map((change) => changes.indexOf(change)) };
}

describe('the scheduler', () => {
  test("keeps places and room free for the log beside a walk's changes", async () => {
    const walked = Array.from({ length: 20 }, (_, index) => file(`/w${index}`, { origin: 'walk' }));
    const changes = [...walked, file('/a'), file('/b')];
    const { scheduler, running, finish } = manual(changes, { limit: () => 8, queueBytes: 5 * weightOf(walked[0]) });

    expect(running()).toEqual([0, 1, 2, 3, 4, 5, 6, 20]);
    expect([scheduler.isFull, scheduler.isBackgroundFull, scheduler.queued]).toEqual([false, true, 1]);
    await finish(walked[0]);
    expect(running()).toEqual([1, 2, 3, 4, 5, 6, 20, 21]);
  });

  test("hurries the walk's changes that one of the log waits for", async () => {
    const walked = [file('/x'), file('/y'), folder('/d'), folder('/d/e')].map((each) => ({ ...each, origin: 'walk' }));
    const changes = [...walked, file('/d/e/a')];
    const { running, finish } = manual(changes, { limit: () => 1 });

    const order: number[] = [];
    while (running().length > 0) await finish(changes[order[order.push(running()[0]) - 1]]);
    expect(order).toEqual([0, 2, 3, 4, 1]);
  });

  test.each([
    ['one path', file('/a'), file('/a')],
    ['a new folder and what it holds', folder('/d'), file('/d/e/a')],
    ['a file and the removal of its folder', file('/d/e/a'), folder('/d', { entry: undefined })],
    ['a file and a move of it', file('/a'), file('/b', { movedFrom: '/a' })],
    ['a move and a new file at its old path', file('/b', { movedFrom: '/a' }), file('/a')],
    ['a move and the removal of its old folder', file('/b', { movedFrom: '/d/a' }), folder('/d', { entry: undefined })],
    ['two names of a hard link', file('/a', { linkId: '01' }), file('/b', { linkId: '01' })],
    ['names that differ in a trailing space', file('/d/a'), file('/d/a ')],
    ['names that differ in case and accents', file('/d/É'), file('/d/E')],
    ['two updates of a folder', chmod('/d'), chmod('/d')],
    ["a folder's update and its removal", chmod('/d'), folder('/d', { entry: undefined })],
    ['a version and the pointer to it', file('/k.versions/v_1'), chmod('/k.versions')],
  ])('keeps the order of %s', async (_name, first, second) => {
    const { running, finish } = manual([first, second]);
    expect(running()).toEqual([0]);
    await finish(first);
    expect(running()).toEqual([1]);
  });

  test.each([
    ['files in one folder', file('/d/a'), file('/d/b')],
    ['names that only begin alike', folder('/d'), file('/dd/a')],
    ["a folder's update and what it holds", chmod('/d'), file('/d/a')],
    ['different hard links', file('/a', { linkId: '01' }), file('/b', { linkId: '02' })],
  ])('runs %s at once', (_name, first, second) => {
    expect(manual([first, second]).running()).toEqual([0, 1]);
  });

  test('gives the place of a change that steps aside to another, but not its turn on the path', async () => {
    const changes = [file('/a'), file('/a'), file('/b')];
    const { scheduler, running, finish } = manual(changes, { limit: () => 1 });
    let [endWait, isBack] = [() => {}, false];

    void scheduler.stepAside(changes[0], new Promise((resolve) => (endWait = resolve))).then(() => (isBack = true));

    expect(running()).toEqual([0, 2]);
    endWait();
    await turn();
    expect(isBack).toBe(false);
    await finish(changes[2]);
    expect([isBack, running()]).toEqual([true, [0]]);
  });

  test('starts no change while too many have stepped aside, and lets those come back', async () => {
    const changes = [file('/a'), file('/b'), file('/c')];
    const { scheduler, running, finish } = manual(changes, { limit: () => 1, mostAside: 2 });
    let endWait = () => {};

    void scheduler.stepAside(changes[0], new Promise((resolve) => (endWait = resolve)));
    void scheduler.stepAside(changes[1], new Promise(() => {}));

    expect([scheduler.isClogged, running()]).toEqual([true, [0, 1]]);
    endWait();
    await turn();
    await finish(changes[0]);
    expect([scheduler.isClogged, running()]).toEqual([false, [1, 2]]);
  });

  test('runs no more than the limit of the moment, oldest first', async () => {
    let limit = 2;
    const changes = ['/a', '/a', '/b', '/c', '/d'].map((path) => file(path));
    const { running, finish } = manual(changes, { limit: () => limit });
    expect(running()).toEqual([0, 2]);
    limit = 1;
    await finish(changes[2]);
    expect(running()).toEqual([0]);
    await finish(changes[0]);
    expect(running()).toEqual([1]);
  });

  test('has no room while its bound in bytes is reached', async () => {
    const changes = [file('/a', { entry: Buffer.alloc(10_000) }), file('/b')];
    const { scheduler, finish } = manual(changes, { queueBytes: weightOf(changes[0]) });
    let hasRoom = false;
    void scheduler.room().then(() => (hasRoom = true));
    await finish(changes[1]);
    expect(hasRoom).toBe(false);
    await finish(changes[0]);
    expect(hasRoom).toBe(true);
  });

  test('once stopped, lets what runs finish and starts nothing', async () => {
    const changes = [file('/a'), file('/a')];
    const { scheduler, running, finish } = manual(changes);
    let isDrained = false;
    scheduler.stop();
    void scheduler.drained().then(() => (isDrained = true));
    await turn();
    expect(isDrained).toBe(false);
    await finish(changes[0]);
    expect([isDrained, running(), scheduler.isIdle]).toEqual([true, [], false]);
  });
});
