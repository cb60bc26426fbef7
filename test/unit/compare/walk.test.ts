import { expect, test } from 'vitest';
import { Walk } from '../../../src/compare/walk.js';
import { Scope } from '../../../src/plan/scope.js';
import { Entry } from '../../../src/seaweed/generated/filer.js';
import { joinPath, nameOf, parentOf } from '../../../src/support/paths.js';
import { Retrier } from '../../../src/support/retry.js';
import { Random } from '../../support/random.js';

const ORDERS = {
  bytes: (a, b) => (a < b ? -1 : Number(a > b)),
  backwards: (a, b) => (a < b ? 1 : -Number(a > b)),
  'last letter first': (a, b) => ORDERS.bytes([...a].reverse().join(''), [...b].reverse().join('')),
};
const ROOT = { path: '/', bucketsFolder: '/buckets' };

function treeOf(paths: string[], order) {
  const entries = new Map(
    paths.map((path) => [path, Entry.create({ name: nameOf(path), isDirectory: nameOf(path).startsWith('d') })]),
  );
  const folders = new Map<string, Entry[]>();
  for (const [path, entry] of entries)
    folders
      .set(parentOf(path), folders.get(parentOf(path)) ?? [])
      .get(parentOf(path))!
      .push(entry);
  for (const held of folders.values()) held.sort((a, b) => order(a.name, b.name));
  const list = async (folder, after, limit) => {
    const held = folders.get(folder) ?? [];
    const start = after === '' ? 0 : held.findLastIndex(({ name }) => order(name, after) <= 0) + 1;
    return { entries: held.slice(start, start + limit), isLast: start + limit > held.length };
  };
  return { root: '/', lookup: async (path) => entries.get(path), ask: (request) => request({ list }) };
}

/** Some folders below the root, and one that is larger than what the matching holds. */
function randomPaths(random: Random, wide: number) {
  const sides = { source: [] as string[], target: [] as string[] };
  const fill = (folder: string, on: string[], count: number, depth: number) => {
    for (let index = 0; index < count; index++) {
      const isFolder = depth < 3 && random.chance(count > 100 ? 0.002 : 0.3);
      const path = joinPath(folder, `${isFolder ? 'd' : 'f'}${index}`);
      const having = on.length === 1 || random.chance(0.7) ? on : [random.pick(on)];
      for (const side of having) sides[side].push(path);
      if (isFolder) fill(path, having, random.integer(0, 12), depth + 1);
    }
  };
  fill('/', ['source', 'target'], wide, 0);
  return sides;
}

test.for([
  ['bytes', 'bytes', 20_000],
  ['bytes', 'backwards', 20_000],
  ['last letter first', 'bytes', 20_000],
  ['backwards', 'last letter first', 90],
])(
  'a walk that is stopped again and again visits every path, with stores in the orders %s and %s',
  async ([sourceOrder, targetOrder, wide]) => {
    const random = new Random(`${sourceOrder} ${targetOrder}`);
    const { source, target } = randomPaths(random, wide);
    const { signal } = new AbortController();
    const trees = {
      source: treeOf(source, ORDERS[sourceOrder]),
      target: treeOf(target, ORDERS[targetOrder]),
      scope: new Scope(ROOT, ROOT, {}),
      retrier: new Retrier(0, signal),
      roundTripMs: 0,
    };
    const seen = new Map<string, string>();
    let [visits, stops] = [0, 0];
    const STOP = new Error('stop');

    for (let place = []; ; stops++) {
      let left = random.integer(20, 20 + wide / 4);
      const walk = new Walk(trees, {
        signal,
        visit(paths) {
          if (left-- === 0) {
            place = JSON.parse(JSON.stringify(walk.place));
            throw STOP;
          }
          visits++;
          seen.set(paths.path, `${!!paths.source} ${!!paths.target}`);
        },
      });
      if (
        await walk.run(place).then(
          () => true,
          (error) => expect(error).toBe(STOP) && false,
        )
      )
        break;
    }

    const [onSource, onTarget] = [new Set(source), new Set(target)];
    const wanted = [...new Set([...source, ...target])].map(
      (path) => `${path} ${onSource.has(path)} ${onTarget.has(path)}`,
    );
    expect(
      [...seen]
        .map((pair) => pair.join(' '))
        .sort()
        .join('\n'),
    ).toBe(wanted.sort().join('\n'));
    expect(stops).toBeGreaterThan(2);
    // Only the folders above the place are visited again.
    expect(visits).toBeLessThanOrEqual(wanted.length + 5 * stops);
  },
);
