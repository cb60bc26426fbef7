// Runs a built release on real clusters, and prints all that it stored:
//   npx tsx test/e2e/releases/record.ts PATH/bin/weedsync.js > test/e2e/releases/COMMIT.json
import assert from 'node:assert';
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { Child, type Cluster, pb, seededBytes, snapshot, startCluster, waitFor } from '../../support/index.js';
import { holdDownload } from '../compare/helpers.js';
import { keyFile } from '../encryption/helpers.js';
import { link, writeThrough } from '../entries/links.js';
import { securityFile } from '../security/helpers.js';
import { addRule } from '../target/helpers.js';
import type { StoredCluster } from './stored.js';

/** A record names the host that wrote it. */
const OTHER_HOST = `data:text/javascript,import os from 'node:os'; os.hostname = () => 'backup-1';`;

await using east = await startCluster({ faultProxy: true });
await using west = await startCluster();

function job(name: string, targetRoot = `/${name}/copy`) {
  const [source, target] = [east.at(`/${name}/data`), west.at(targetRoot)];
  const start = (command: string, ...flags: string[]) => {
    const args = [...command.split(' '), `${source}`, `${target}`, '--json', ...flags];
    return new Child(process.execPath, ['--import', OTHER_HOST, process.argv[2], ...args]);
  };
  const run = async (code: number, command: string, ...flags: string[]) => {
    const child = start(command, ...flags);
    assert.equal((await child.exited()).code, code, child.describe());
    return JSON.parse(child.stdout.trim().split('\n').at(-1));
  };
  return { source, target, start, run };
}

/** A first copy that is killed with two files under way: one before its saved place, and one after it. */
async function walk() {
  const { source, target, start, run } = job('walk');
  await source.putAll({ 'a/slow': 'before the place', 'c/slow': 'after the place' });
  // A walk marks its place every 64 paths.
  for (let index = 10; index < 76; index++) await source.create(`b/${index}`);
  const held = [await holdDownload(east, source, 'a/slow'), await holdDownload(east, source, 'c/slow')];
  await using copying = start('sync');
  await waitFor('the other files', async () => (await target.names('b')).length === 66);
  await waitFor('a saved place', async () => (await run(0, 'checkpoint show')).walk?.entriesCompared > 0);
  await copying.stop('SIGKILL');
  for (const { release } of held) release();
  return { walk: (await run(0, 'checkpoint show')).walk };
}

async function missed() {
  const { source, target, run } = job('missed');
  await source.putAll({ stays: 'a', removed: 'b', 'folder/removed': 'c' });
  await run(0, 'sync');
  await target.put('own', 'd');
  for (const path of ['removed', 'folder']) await source.remove(path);
  await run(0, 'checkpoint reset');
  return { unresolved: (await run(3, 'sync')).unresolved };
}

/** Unresolved paths, a kept old name, pending folders and the names of a hard link, beside one missed delete. */
async function unresolved() {
  const { source, target, run } = job('unresolved');
  await source.putAll({ 'left/old name': 'renamed', 'pending/file': 'a', 'closed/file': 'old', lost: 'last good' });
  await source.putAll({ linked: 'two names', missed: 'b' });
  await link(source, 'linked', '../outside');
  await run(0, 'sync');
  await source.remove('missed');
  await run(0, 'checkpoint reset');
  await run(3, 'sync');

  await target.putAll({ 'new name/own': 'in the way', 'pending/own': 'not a copy' });
  await addRule(west, target.path('closed/'), { readOnly: true });
  await source.put('closed/file', 'refused');
  await source.rename('left/old name', 'new name');
  for (const path of ['left', 'pending']) await source.remove(path);
  const lost = { text: 'found again', fileId: (await east.filer.grpc.call('AssignVolume', { count: 1 })).fileId };
  const modifiedTsNs = await east.filer.grpc.nowNs();
  const chunk = pb.FileChunk.create({ fileId: lost.fileId, size: lost.text.length, modifiedTsNs });
  await source.create('lost', { chunks: [chunk] });
  return { lost, unresolved: (await run(3, 'sync')).unresolved };
}

async function encrypted() {
  const { source, run } = job('encrypted');
  const keys = keyFile({ admin: {}, acme: { paths: ['/'] } });
  await source.put('folder/file', 'for no host to read');
  await source.create('inline', { content: Buffer.from('held in the entry') });
  await run(0, 'sync', '--encrypt', keys);
  return { keyFile: readFileSync(keys, 'utf8') };
}

async function converted() {
  const { source, run } = job('converted', '/buckets/converted');
  const customerKey = seededBytes(32, 'customer').toString('hex');
  await source.put('object', 'converted on the way');
  await run(0, 'sync', '--sse', 'c', '--target-sse-c-key', securityFile(customerKey));
  return { customerKey };
}

/** Whole versions, a part, notes and a hard link's versions. Gives the source's tree at each run's position. */
async function kept() {
  const { source, run } = job('kept');
  const states = [];
  const save = async () => {
    const { position } = await run(0, 'sync', '--backup-dir', '/kept/versions');
    states.push({ position, tree: Object.fromEntries(await snapshot(source)) });
  };
  await source.putAll({ overwritten: 'first', appended: 'one', 'folder/deleted': 'a', renamed: 'b', linked: 'c' });
  await source.create('inline', { content: Buffer.from('first') });
  await link(source, 'linked', 'second name');
  await save();
  await source.putAll({ overwritten: 'second', 'added/file': 'd' });
  await source.append('appended', ', two');
  await source.remove('folder');
  await source.rename('renamed', 'moved');
  await writeThrough(source, 'linked', Buffer.from('written through'));
  await save();
  await source.put('overwritten', 'third');
  await source.remove('inline');
  await save();
  return { states };
}

async function dump(cluster: Cluster): Promise<StoredCluster> {
  const [entries, blobs] = [{}, {}];
  const visit = async (folder: string): Promise<void> => {
    for (const name of await cluster.at(folder).names()) {
      const path = posix.join(folder, name);
      if (['/topics', '/etc'].includes(path)) continue;
      const entry = await cluster.at().lookup(path);
      entries[path] = pb.Entry.encode(entry).toString('base64');
      for (const { fileId } of entry.chunks) {
        const { statusCode, body } = await cluster.volume.http.send('GET', `/${fileId}`);
        const bytes = Buffer.from(await body.arrayBuffer());
        if (statusCode === 200) blobs[fileId] = bytes.toString('base64');
      }
      if (entry.isDirectory) await visit(path);
    }
  };
  await visit('/');
  return { signature: (await cluster.filer.grpc.call('GetFilerConfiguration')).signature, blobs, entries };
}

/** A filer cannot list its keys, so they are found in its store's journal. */
async function valuesOf({ filer }: Cluster): Promise<Record<string, string>> {
  const store = join(filer.process.options.cwd, 'filerldb2');
  const journals = (readdirSync(store, { recursive: true }) as string[]).filter((name) => name.endsWith('.log'));
  const text = journals.map((name) => readFileSync(join(store, name), 'latin1')).join();
  const values = {};
  for (const key of new Set(text.match(/weedsync\.(jobs|[a-z]+\.[0-9a-f]{32}(\.mended)?)/g))) {
    const { value } = await filer.grpc.call('KvGet', { key: Buffer.from(key) });
    if (value.length > 0) values[key] = `${value}`;
  }
  return values;
}

const jobs = {};
for (const story of [walk, missed, unresolved, encrypted, converted, kept]) jobs[story.name] = await story();
// A record that has seen a log file would take a new cluster's log for a purged one.
assert(!(await east.at('/topics/.system').exists()), 'the source has flushed its log: record it again');
const stored = { jobs, source: await dump(east), target: await dump(west), values: await valuesOf(west) };
console.log(JSON.stringify(stored, undefined, 2));
