// Dice changes to a source, made as its real clients make them.
import { createHash } from 'node:crypto';
import { Entry, FuseAttributes } from '../../src/seaweed/generated/filer.js';
import { isWithin, joinPath, nameOf, parentOf } from '../../src/support/paths.js';
import { Gateway, VERSIONS } from './gateway.js';
import { ModelClient } from './model/client.js';
import type { ModelFiler } from './model/filer.js';
import { bucketOf, BUCKETS, DIRECTORY_BIT } from './model/mutations.js';
import { linkOf } from './model/store.js';
import type { Dice } from './dice.js';

/** How often each change is made. A run leaves some out, which makes the rest collide more. */
export const OPERATIONS = {
  write: 12,
  append: 3,
  patch: 3,
  setAttributes: 3,
  makeFolder: 2,
  symlink: 1,
  remove: 4,
  removeTree: 2,
  rename: 8,
  renameIntoNewFolder: 1,
  swap: 2,
  replaceAtomically: 2,
  changeType: 2,
  writeBelowFile: 1,
  link: 4,
  foldChunks: 1,
  dropBucket: 1,
};

export type Operation =
  | keyof typeof OPERATIONS
  | 'writeWithTtl'
  | 'writeMany'
  | 'writeText'
  | 'writeEmptyFiles'
  | 'rewrite'
  | 'putVersion'
  | 'putDeleteMarker'
  | 'removeVersion';

/** Few names, so that changes meet. One is a prefix of another, and `skip` is what runs exclude. */
const NAMES = ['a', 'b', 'c', 'a', 'b', 'c', 'ab', 'skip'];
const SYMLINK_BIT = 2 ** 27;

/** Each operation gives a line that says what it did, or nothing if the tree gave it no chance. */
export class Workload implements Record<Operation, (...args: never[]) => string | undefined> {
  readonly #client: ModelClient;
  readonly #tree: Map<string, Entry>;

  constructor(
    readonly filer: ModelFiler,
    /** The folders below which changes are made. */
    readonly areas: readonly string[],
    readonly random: Dice,
  ) {
    this.#client = new ModelClient(filer);
    this.#tree = filer.store.tree();
  }

  write(path = this.random.chance(0.4) ? this.#some(isFile) : this.#freePath(), ttlSec = 0) {
    if (!path || this.#tree.get(path)?.isDirectory) return;
    this.#unlinkFirst(path);
    const sizes = Array.from({ length: this.random.pick([0, 0, 1, 1, 1, 2, 4]) }, () => this.random.integer(1, 24));
    const pieces = sizes.map((size) => this.random.bytes(size));
    const entry = this.#entry(0o644);
    if (ttlSec > 0)
      Object.assign(entry.attributes!, { ttlSec, crtime: Number(this.filer.cluster.nowNs() / 1_000_000_000n) });
    if (pieces.length === 0) entry.content = this.random.bytes(this.random.pick([0, 9]));
    else entry.attributes!.md5 = createHash('md5').update(Buffer.concat(pieces)).digest();
    let end = 0;
    entry.chunks = pieces.map((piece) => this.#chunk(path, (end += piece.length) - piece.length, piece));
    this.#client.put(path, entry);
    return `write ${path} ${entry.chunks.map((chunk) => chunk.fileId).join(' ')}`;
  }

  /** An overwrite would keep the old creation time, and so expire at once. */
  writeWithTtl() {
    const ttlSec = this.random.pick([2, 60, 300, 86_400]);
    const path = this.random.chance(0.4) ? this.#some(isFile) : this.#freePath();
    if (path && this.#tree.delete(path)) this.removeTree(path);
    return path && `${this.write(path, ttlSec)} for ${ttlSec} s`;
  }

  /** Enough new files at once for the ways that many small files share. */
  writeMany() {
    const folder = this.random.chance(0.6) ? this.#freePath() : this.#some(isFolder);
    if (!folder) return;
    const names = Array.from({ length: this.random.integer(4, 12) }, (_, index) => `file-${index}`);
    return names.map((name) => this.write(joinPath(folder, name))).join(', ');
  }

  writeText(path: string, text: string) {
    return this.#client.write(path, text) ? undefined : `write ${path}`;
  }

  writeEmptyFiles(folder: string, count: string) {
    for (let index = 0; index < Number(count); index++)
      this.#client.put(joinPath(folder, `file-${index}`), this.#entry(0o644));
    return `write ${count} files in ${folder}`;
  }

  /** Changes this very path, whatever it is now. */
  rewrite(path: string) {
    const entry = this.#tree.get(path);
    if (!this.#isInArea(path) || path.includes(VERSIONS) || !this.#tree.get(parentOf(path))?.isDirectory) return;
    return entry && (entry.isDirectory || this.random.chance(0.3)) ? this.setAttributes(path) : this.write(path);
  }

  putVersion(key = this.#someKey()) {
    return key && `put ${new Gateway(this.filer).putVersion(key, this.random.bytes(this.random.integer(1, 24)))}`;
  }

  putDeleteMarker(key = this.#someKey()) {
    return key && `put the delete marker ${new Gateway(this.filer).putVersion(key, undefined)}`;
  }

  removeVersion() {
    const path = this.random.pick([...this.#tree.keys()].filter((each) => parentOf(each).endsWith(VERSIONS)));
    if (!path) return;
    new Gateway(this.filer).removeVersion(path);
    return `remove the version ${path}`;
  }

  append = () => this.#addChunk('append', (size) => size + this.random.pick([0, 0, 5]));
  patch = () => this.#addChunk('patch', (size) => this.random.integer(0, size));

  setAttributes(path = this.#some(() => true) ?? this.random.pick(this.areas)) {
    const entry = this.#tree.get(path);
    if (!entry) return;
    const { extended, attributes } = this.#entry(0);
    // A folder with no extended attributes leaves those of a target's bucket alone.
    if (this.areas.includes(path)) extended.set('x-one', this.random.bytes(2));
    this.#client.update(path, { ...entry, extended, attributes: { ...entry.attributes!, uid: attributes!.uid } });
    return `set attributes of ${path}`;
  }

  makeFolder(path = this.#freePath()) {
    if (!path) return;
    return this.#client.put(path, this.#entry(DIRECTORY_BIT + 0o750)) ? undefined : `make folder ${path}`;
  }

  symlink() {
    const path = this.#freePath();
    if (!path) return;
    const entry = this.#entry(SYMLINK_BIT + 0o777);
    entry.attributes!.symlinkTarget = this.#anyPath();
    this.#client.put(path, entry);
    return `symlink ${path}`;
  }

  remove = () => this.removeTree(this.#some(isFile) ?? '');

  removeTree(path = this.#some(isFolder)) {
    if (!path) return;
    this.#client.remove(path);
    return `remove ${path}`;
  }

  rename(from = this.#some(() => true), to = this.random.chance(0.3) ? this.#some(isFile) : this.#freePath()) {
    if (!from || !to || from === to || !this.#tree.get(parentOf(to))?.isDirectory) return;
    const unlinked = this.#unlinkFirst(to);
    return this.#client.rename(from, to) ? unlinked : `rename ${from} to ${to}`;
  }

  /** The new parents are not logged, so peers with stores of their own never learn of them. */
  renameIntoNewFolder() {
    const [from, folder] = [this.#some(() => true), this.#freePath()];
    if (!from || !folder || this.filer.cluster.filers.some((peer) => peer.store !== this.filer.store)) return;
    const to = joinPath(folder, nameOf(from));
    return this.#client.rename(from, to) ? undefined : `rename ${from} into the missing folder of ${to}`;
  }

  swap() {
    const [one, other] = [this.#some(() => true), this.#some(() => true)];
    if (!one || !other || bucketOf(one) !== bucketOf(other) || one.startsWith(other) || other.startsWith(one)) return;
    const spare = joinPath(parentOf(one), 'spare');
    if (this.#tree.has(spare) || this.#client.rename(one, spare)) return;
    const refusal = this.#client.rename(other, one) || this.#client.rename(spare, other);
    return `swap ${one} and ${other} ${refusal}`;
  }

  replaceAtomically() {
    const path = this.#some(isFile);
    const draft = path && joinPath(parentOf(path), 'draft');
    if (!draft || this.#tree.has(draft)) return;
    return `${this.write(draft)}, ${this.rename(draft, path)}`;
  }

  changeType() {
    const path = this.#some(() => true);
    if (!path) return;
    const wasFolder = this.#tree.get(path)!.isDirectory;
    this.#tree.delete(path);
    return `${this.removeTree(path)}, ${this.write(wasFolder ? path : joinPath(path, 'a'))}`;
  }

  /** An S3 key that is also a prefix. */
  writeBelowFile() {
    const path = this.#some((entry) => isLasting(entry) && !linkOf(entry));
    return path && `${this.write(joinPath(path, 'b'))} below a file`;
  }

  link(from = this.#some(isLasting), to = this.#freePath()) {
    if (!from || !to || bucketOf(from) !== bucketOf(to)) return;
    this.#client.link(from, to, this.random.bytes(16));
    return `link ${from} as ${to}`;
  }

  foldChunks() {
    const path = this.#some((entry) => isFile(entry) && entry.chunks.length > 1);
    if (!path) return;
    const entry = this.#tree.get(path)!;
    const manifest = this.filer.cluster.volumes.writeManifest(bucketOf(path), entry.chunks.slice(0, 2));
    this.#client.update(path, { ...entry, chunks: [manifest, ...entry.chunks.slice(2)] });
    return `fold chunks of ${path} into ${manifest.fileId}`;
  }

  dropBucket() {
    const path = this.random.pick(this.areas);
    if (parentOf(path) !== BUCKETS || !this.#tree.has(path)) return;
    return `${this.removeTree(path)}${this.random.chance(0.7) ? `, ${this.makeFolder(path)}` : ''}`;
  }

  #addChunk(verb: string, offsetFor: (size: number) => number) {
    const path = this.#some((entry) => isFile(entry) && entry.content.length === 0);
    if (!path) return;
    const entry = this.#tree.get(path)!;
    const chunk = this.#chunk(
      path,
      offsetFor(entry.attributes!.fileSize),
      this.random.bytes(this.random.integer(1, 30)),
    );
    // The time stays as it was: nothing may depend on it.
    const attributes = { ...entry.attributes!, md5: Buffer.alloc(0) };
    this.#client.update(path, { ...entry, attributes, chunks: [...entry.chunks, chunk] });
    return `${verb} ${path} ${chunk.fileId}`;
  }

  #chunk(path: string, offset: number, bytes: Buffer) {
    return this.#client.chunk(path, bytes, { offset, isCompressed: this.random.chance(0.1) });
  }

  /** Writing over one name of a hard link would free the data of the others. */
  #unlinkFirst(path: string) {
    return linkOf(this.#tree.get(path)) ? this.removeTree(path) : undefined;
  }

  #entry(fileMode: number): Entry {
    const { random } = this;
    const mtime = 1_700_000_000 + random.integer(0, 2);
    return Entry.create({
      attributes: FuseAttributes.create({ fileMode, mtime, crtime: mtime, uid: random.integer(0, 999) }),
      extended: new Map(random.chance(0.4) ? [[random.pick(['x-one', 'x-two']), random.bytes(2)]] : []),
      // Field 200, a number: what a later server might add.
      unknownFields: random.chance(0.2) ? [Buffer.from([0xc0, 0x0c, random.integer(1, 99)])] : undefined,
    });
  }

  /** Only the gateway touches an object's versions. */
  #some(test: (entry: Entry) => boolean): string | undefined {
    const isOpen = (path: string) => this.#isInArea(path) && !path.includes(VERSIONS);
    return this.random.pick([...this.#tree].filter(([path, entry]) => isOpen(path) && test(entry)))?.[0];
  }

  #isInArea(path: string): boolean {
    return this.areas.some((area) => path !== area && isWithin(path, area));
  }

  /** One that has versions, a file from before versioning, or a new one. */
  #someKey(): string | undefined {
    const versioned = [...this.#tree.keys()].filter((path) => path.endsWith(VERSIONS));
    const known = this.random.chance(0.6) ? this.random.pick(versioned)?.slice(0, -VERSIONS.length) : undefined;
    const key = known ?? (this.random.chance(0.2) ? this.#some(isFile) : this.#freePath());
    return key && bucketOf(key) ? key : undefined;
  }

  #anyPath(): string {
    const names = Array.from({ length: this.random.pick([1, 1, 2, 2, 3]) }, () => this.random.pick(NAMES));
    return [this.random.pick(this.areas), ...names].join('/');
  }

  /** One that is not taken, and has no file above it. */
  #freePath(): string | undefined {
    const blocked = (at: string) => at !== '/' && (this.#tree.get(at)?.isDirectory === false || blocked(parentOf(at)));
    return [this.#anyPath(), this.#anyPath()].find((path) => !this.#tree.has(path) && !blocked(path));
  }
}

const isFolder = (entry: Entry) => entry.isDirectory;
const isFile = (entry: Entry) => !entry.isDirectory && entry.attributes!.symlinkTarget === '';

const isLasting = (entry: Entry) => isFile(entry) && entry.attributes!.ttlSec === 0;
