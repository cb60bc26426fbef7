// Seeded random changes to a tree. The names are few, so that changes keep meeting each other.
import { posix } from 'node:path';
import { DIRECTORY_MODE } from './filer-grpc.js';
import type { Random } from './random.js';
import type { Tree } from './tree.js';

const FOLDER_NAMES = ['a', 'b', 'c', 'd e'];
const FILE_NAMES = ['f0', 'f1', 'f2', 'f3', 'f4', 'f5.txt', 'ü6', 'f:7'];
const DEEPEST_FOLDER = 4;

type Operation = (tree: Tree, random: Random) => Promise<unknown>;

const WEIGHTED_OPERATIONS: [weight: number, Operation][] = [
  [40, writeFile],
  [8, appendToFile],
  [8, changeAttributes],
  [12, renameFile],
  [5, renameFolder],
  [8, removeFile],
  [1, removeFolder],
  [2, makeSymlink],
];
const OPERATIONS = WEIGHTED_OPERATIONS.flatMap(([weight, operation]) => Array<Operation>(weight).fill(operation));

/** Makes one change, or none if the kind drawn finds nothing to act on. */
export async function changeAtRandom(tree: Tree, random: Random): Promise<void> {
  await random.pick(OPERATIONS)(tree, random);
}

function writeFile(tree: Tree, random: Random) {
  const size = random.chance(0.02) ? random.integer(1, 3) * 2 ** 20 + 1 : random.pick([0, 1, 300, 5000, 70_000]);
  const body = random.chance(0.3) ? Buffer.alloc(size, `line ${random.fraction()}\n`) : random.bytes(size);
  return tree.put(newFilePath(random), body, { query: { maxMB: 1 } });
}

async function appendToFile(tree: Tree, random: Random) {
  const path = await existing('file', tree, random);
  if (path && (await tree.fileIds(path)).length > 0) await tree.append(path, random.bytes(random.integer(1, 3000)));
}

async function changeAttributes(tree: Tree, random: Random) {
  const path = await existing(random.pick(['file', 'file', 'folder'] as const), tree, random);
  if (!path) return;
  await tree.update(path, ({ attributes, extended }) => {
    attributes.fileMode += random.pick([0o700, 0o750, 0o755]) - (attributes.fileMode % 0o1000);
    attributes.uid = random.integer(0, 2000);
    // Often back in time, as `cp -p` sets it.
    attributes.mtime = random.integer(1e9, 2e9);
    if (random.chance(0.3)) extended.delete('note');
    // As text, because a filer sends it as an HTTP header.
    else extended.set('note', Buffer.from(random.bytes(8).toString('hex')));
  });
}

async function renameFile(tree: Tree, random: Random) {
  const [from, to] = [await existing('file', tree, random), newFilePath(random)];
  if (from && !to.startsWith(from)) await tree.rename(from, to);
}

async function renameFolder(tree: Tree, random: Random) {
  const from = await existing('folder', tree, random);
  const to = posix.join(newFolderPath(random), `${random.pick(FOLDER_NAMES)}${random.integer(0, 9) || ''}`);
  if (from && !to.startsWith(from) && !(await tree.exists(to))) await tree.rename(from, to);
}

async function removeFile(tree: Tree, random: Random) {
  const path = await existing('file', tree, random);
  if (path) await tree.remove(path);
}

async function removeFolder(tree: Tree, random: Random) {
  const path = await existing('folder', tree, random);
  if (path?.includes('/')) await tree.remove(path);
}

function makeSymlink(tree: Tree, random: Random) {
  return tree.symlink(posix.join(newFolderPath(random), 'link'), newFilePath(random));
}

function newFolderPath(random: Random): string {
  return Array.from({ length: random.integer(0, 2) }, () => random.pick(FOLDER_NAMES)).join('/');
}

function newFilePath(random: Random): string {
  return posix.join(newFolderPath(random), random.pick(FILE_NAMES));
}

/** Found by a random walk down from the root. */
async function existing(kind: 'file' | 'folder', tree: Tree, random: Random): Promise<string | undefined> {
  let folder = '';
  for (let depth = 0; depth < DEEPEST_FOLDER; depth++) {
    const entries = await tree.list(folder);
    if (entries.length === 0) break;
    const { FullPath, Mode } = random.pick(entries);
    const path = posix.join(folder, posix.basename(FullPath));
    if (Mode < DIRECTORY_MODE) return kind === 'file' ? path : folder || undefined;
    folder = path;
    if (kind === 'folder' && random.chance(0.4)) break;
  }
  return (kind === 'folder' && folder) || undefined;
}
