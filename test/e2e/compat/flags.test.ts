import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  CURRENT_VERSION,
  Child,
  findWeed,
  listPaths,
  seededBytes,
  sleep,
  tempFolder,
  usePair,
  Weedsync,
  weedsync,
} from '../../support/index.js';
import { ISOLATED, oneWay, pairFlags, passMark, twoWay, WITHOUT_MARKS } from './helpers.js';

const pair = usePair();

test.concurrent.for(['filer.sync', 'filer.sync.verify'])('%s has every flag that weed has', async (command) => {
  const flagsIn = (help: string) => help.match(/^ {2}-[\w.]+(?: (?:string|int|duration))?(?=\s)/gm);
  const theirs = await new Child(await findWeed(CURRENT_VERSION), [command, '-h']).exited();
  const ours = await weedsync([command, '-h']);
  expect(ours.code).toBe(0);
  expect(flagsIn(ours.stdout).sort()).toEqual(flagsIn(theirs.stderr).sort());
});

test.concurrent("takes weed's own flags, an options file and the profiler's flags", async () => {
  const { source: a, target: b } = pair.folders();
  await a.put('file', seededBytes(5000));
  await b.put('only-on-b', 'stays there');
  const file = join(tempFolder(), 'sync.conf');
  writeFileSync(file, `# B\nb=${b.filer.address}\nb.path: ${b.root}\nb.collection archive\nisActivePassive\n`);
  const flags = ['--a', a.filer.address, '-a.path', a.root, '-options', file, '-b.ttlSec=86400', '-b.debug'];
  flags.push('-a.filerProxy', '-b.filerProxy=true', '-concurrency=5000', '-chunkConcurrency=2', '-cpuprofile=cpu');

  await using ours = new Weedsync(['-logtostderr', '-v', '0', 'filer.sync', ...flags], ISOLATED);
  await ours.waitForSameTree(a, b, { skip: (path) => path === 'only-on-b', ignore: ['ttl'] });
  expect((await ours.stop()).code).toBe(0);
  expect((await b.stat('file')).TtlSec).toBe(86_400);
  const { Volumes } = JSON.parse(`${await pair.target.volume.http.fetch('GET', '/status')}`);
  const [volumeId] = (await b.fileIds('file'))[0].split(',');
  expect(Volumes.find(({ Id }) => Id === Number(volumeId)).Collection).toBe('archive');
  expect(await a.exists('only-on-b')).toBe(false);
  expect(ours.stderr).toContain(`create ${b.path('file')}`);
  expect(ours.stderr).toContain("-cpuprofile is for Go's profiler");
  expect(ours.stderr).toContain('-concurrency=5000 is not from 1 to 1024');
});

test.concurrent('excludes whole folders by their full path, and an empty item excludes nothing', async () => {
  const { source: a, target: b } = pair.folders();
  await a.putAll({ 'tmp/early': '1', 'tmp2/early': '2', 'cache/deep/early': '3' });
  await using ours = twoWay(a, b, `-a.excludePaths=${a.path('tmp')},,${a.path('cache')}/,`, '-b.excludePaths=');
  await ours.waitFor('the first copy', () => b.exists('tmp2/early'));
  await a.putAll({ 'tmp/late': '4', 'tmp2/late': '5' });
  await b.put('tmp/from-b', '6');
  await ours.waitFor('both directions', async () => (await b.exists('tmp2/late')) && a.exists('tmp/from-b'));
  await ours.stop();
  expect(await listPaths(b)).toEqual(['cache/', 'tmp/', 'tmp/from-b', 'tmp2/', 'tmp2/early', 'tmp2/late']);
});

test.concurrent('-b.doDeleteFiles=false keeps on B what A deletes or renames, and only on B', async () => {
  const { source: a, target: b } = pair.folders();
  await a.putAll({ deleted: '1', renamed: '2', changed: '3', 'folder/file': '4', 'deleted-on-b': '5' });
  await using ours = twoWay(a, b, '-b.doDeleteFiles=false');
  await ours.waitForSameTree(a, b);
  await a.remove('deleted');
  await a.remove('folder');
  await a.rename('renamed', 'new-name');
  await a.put('changed', 'anew');
  await b.remove('deleted-on-b');
  // A mark may overtake the changes of other paths.
  await ours.waitFor('the delete on A', async () => !(await a.exists('deleted-on-b')));
  await ours.waitFor(
    'the writes on B',
    async () => (await b.exists('new-name')) && (await b.text('changed')) === 'anew',
  );
  await passMark(ours, a, b);
  await passMark(ours, b, a);
  await ours.stop();

  const kept = ['changed', 'deleted', 'folder/', 'folder/file', 'new-name', 'renamed'];
  expect((await listPaths(b)).filter((path) => !WITHOUT_MARKS.skip(path))).toEqual(kept);
  expect((await listPaths(a)).filter((path) => !WITHOUT_MARKS.skip(path))).toEqual(['changed', 'new-name']);
  expect([await b.text('changed'), await b.text('renamed'), await b.text('new-name')]).toEqual(['anew', '2', '2']);
});

test.concurrent('a start time holds for its own direction and path, and outranks the checkpoint', async () => {
  const { source: a, target: b } = pair.folders();
  const beginningMs = Date.now() - 1;
  await a.put('a-early', '1');
  await b.put('b-early', '2');
  const middleMs = Date.now() + 1;
  await sleep(3);
  await a.put('a-late', '3');

  await using first = twoWay(a, b, `-a.fromTsMs=${middleMs}`);
  await first.waitFor('both directions', async () => (await b.exists('a-late')) && a.exists('b-early'));
  await passMark(first, a, b);
  await first.stop();
  expect(await b.exists('a-early')).toBe(false);

  await using second = oneWay(a, b, `-a.fromTsMs=${beginningMs}`);
  await second.waitFor('the earlier file', () => b.exists('a-early'));
});

test.concurrent("reads security.toml from -config_dir, and a side's own file from home", async () => {
  const { source: a, target: b } = pair.folders();
  const folder = tempFolder();
  for (const name of ['security.toml', 'b.toml']) writeFileSync(join(folder, name), 'this is not TOML');
  const line = ['filer.sync', ...pairFlags(a, b)];

  const found = await weedsync([`-config_dir=${folder}`, ...line], ISOLATED);
  expect(found).toMatchObject({ code: 2, stderr: expect.stringContaining(`${folder}/security.toml, line 1`) });
  const own = await weedsync([...line, '-b.security=~/b.toml'], { ...ISOLATED, env: { HOME: folder } });
  expect(own).toMatchObject({ code: 2, stderr: expect.stringContaining(`${folder}/b.toml, line 1`) });
});

test.concurrent.for([
  [['-b='], '-b is missing'],
  [['-b.doDeleteFiles', 'false'], '-b.doDeleteFiles=false'],
  [['-isActivePasive'], 'did you mean -isActivePassive?'],
  [['-b.ttlSec=-1'], '-b.ttlSec: -1 is not a TTL'],
  [['-options=absent.conf'], 'absent.conf'],
] as const)('%j is wrong usage', async ([flags, message]) => {
  const { source: a, target: b } = pair.folders();
  const { code, stderr } = await twoWay(a, b, ...flags).exited();
  expect(stderr).toContain(message);
  expect(code).toBe(2);
});

test.concurrent('refuses to run both ways within one cluster', async () => {
  const [a, b] = [pair.folders().source, pair.folders().source];
  await a.put('file', '1');
  const { code, stderr } = await twoWay(a, b).exited();
  expect(stderr.match(/-a and -b are one cluster/g)).toHaveLength(1);
  expect(code).toBe(2);
  expect(await b.exists()).toBe(false);
});
