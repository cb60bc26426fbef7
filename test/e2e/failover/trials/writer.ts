// A seeded writer that does one thing at a time, and so knows every state that its folder has had.
import { createHash } from 'node:crypto';
import { type Random, snapshot, type Tree } from '../../../support/index.js';
import { nowNs, type Span, Timeline } from './timeline.js';

/** The hash of each file, by path. A folder's path ends in a slash. */
export type Picture = ReadonlyMap<string, string>;

interface State {
  readonly picture: Picture;
  /** A filer renames or deletes a folder file by file, in the order of their names. This state lies in between. */
  readonly isMidway?: boolean;
}

const FOLDER = 'folder';
const MOST_FILES = 40;
const hashOf = (bytes: Buffer): string => createHash('sha256').update(bytes).digest('hex');
const isFolder = (path: string): boolean => path.endsWith('/');
const bare = (folder: string): string => folder.slice(0, -1);

export async function pictureOf(tree: Tree): Promise<Picture> {
  const entries = [...(await snapshot(tree))];
  return new Map(entries.map(([path, { bytes }]) => (bytes === undefined ? [`${path}/`, FOLDER] : [path, bytes])));
}

export class Writer {
  readonly #timeline = new Timeline<State>({ picture: new Map() });
  readonly #contents = new Map<string, Buffer>();
  #names = 0;

  constructor(
    readonly tree: Tree,
    private readonly random: Random,
  ) {}

  async step(): Promise<void> {
    const { random } = this;
    const paths = [...this.#timeline.last.picture.keys()];
    const [files, folders] = [paths.filter((path) => !isFolder(path)), paths.filter(isFolder)];
    const place = (): string => random.pick(['', ...folders, ...folders]);
    const newFile = (): string => `${place()}file-${++this.#names}`;
    const newFolder = (): string => `folder-${++this.#names}/`;
    if (folders.length < 3) return this.#mkdir(newFolder());
    if (files.length < 6) return this.#put(newFile());

    const [file, other, folder] = [random.pick(files), random.pick(files), random.pick(folders)];
    const actions: [weight: number, act: () => Promise<void>][] = [
      [files.length < MOST_FILES ? 6 : 0, () => this.#put(newFile())],
      [4, () => this.#put(file)],
      [3, () => this.#append(file)],
      [3, () => this.#rename(file, newFile())],
      [other === file ? 0 : 1, () => this.#rename(file, other)],
      [2, () => this.#remove(file)],
      [1, () => this.#putChunks(newFile())],
      [3, () => this.#put(newFile()).then(() => this.#remove(file))],
      [1, () => this.#putChunks(newFile()).then(() => this.#remove(file))],
      [2, () => this.#put(`${file}.tmp`).then(() => this.#rename(`${file}.tmp`, file))],
      [folders.length < 6 ? 1 : 0, () => this.#mkdir(place() + newFolder())],
      [1, () => this.#rename(folder, newFolder())],
      [random.integer(0, 1), () => this.#remove(folder)],
    ];
    await random.pick(actions.flatMap(([weight, act]) => Array<typeof act>(weight).fill(act)))();
  }

  /** Says nothing if the folder was like this at some moment of the span. */
  judge(found: Picture, span: Span, { withFolders = true } = {}): string[] {
    const differences = ({ picture, isMidway }: State): string[] =>
      [...new Set([...picture.keys(), ...found.keys()])]
        .filter((path) => picture.get(path) !== found.get(path) && (!isFolder(path) || (withFolders && !isMidway)))
        .map((path) => `${!found.has(path) ? 'missing' : picture.has(path) ? 'different' : 'extra'} ${path}`);
    const allowed = this.#timeline.during(span);
    if (allowed.some((state) => differences(state).length === 0)) return [];

    const { states } = this.#timeline;
    const nearest = states.reduce((a, b) => (differences(b).length < differences(a).length ? b : a));
    const [at, from, to] = [nearest, allowed[0]!, allowed.at(-1)!].map((state) => states.indexOf(state));
    const how = differences(nearest).slice(0, 8).join(', ') || 'no difference';
    return [`${this.tree.root} is none of the states ${from} to ${to}. The nearest is ${at}, with ${how}`];
  }

  #mkdir(folder: string): Promise<void> {
    return this.#change(
      () => this.tree.mkdir(bare(folder)),
      (picture) => picture.set(folder, FOLDER),
    );
  }

  #put(path: string): Promise<void> {
    const bytes = this.random.bytes(this.random.integer(1, 8000));
    return this.#write(path, bytes, () => this.tree.put(path, bytes));
  }

  #append(path: string): Promise<void> {
    const more = this.random.bytes(this.random.integer(1, 2000));
    const before = this.#contents.get(this.#timeline.last.picture.get(path)!)!;
    return this.#write(path, Buffer.concat([before, more]), () => this.tree.append(path, more));
  }

  async #putChunks(path: string): Promise<void> {
    const size = 40_000;
    const bytes = this.random.bytes(size * this.random.integer(2, 10));
    const chunks = [];
    for (let offset = 0; offset < bytes.length; offset += size)
      chunks.push(await this.tree.uploadChunk(bytes.subarray(offset, offset + size), { offset }));
    await this.#write(path, bytes, () => this.tree.create(path, { chunks }));
  }

  #write(path: string, bytes: Buffer, request: () => Promise<void>): Promise<void> {
    const hash = hashOf(bytes);
    this.#contents.set(hash, bytes);
    return this.#change(request, (picture) => picture.set(path, hash));
  }

  #rename(from: string, to: string): Promise<void> {
    const [oldName, newName] = isFolder(from) ? [bare(from), bare(to)] : [from, to];
    const move = (path: string) => (picture: Map<string, string>) =>
      picture.set(to + path.slice(from.length), picture.get(path)!).delete(path);
    return this.#change(() => this.tree.rename(oldName, newName), ...this.#within(from).map(move));
  }

  #remove(root: string): Promise<void> {
    const drop = (path: string) => (picture: Map<string, string>) => picture.delete(path);
    return this.#change(() => this.tree.remove(isFolder(root) ? bare(root) : root), ...this.#within(root).map(drop));
  }

  #within(root: string): string[] {
    const inWalkOrder = (a: string, b: string) => (a.replaceAll('/', '\0') < b.replaceAll('/', '\0') ? -1 : 1);
    return isFolder(root)
      ? [...this.#timeline.last.picture.keys()].filter((path) => path.startsWith(root)).sort(inWalkOrder)
      : [root];
  }

  #change(request: () => Promise<void>, ...edits: ((picture: Map<string, string>) => unknown)[]): Promise<void> {
    const picture = new Map(this.#timeline.last.picture);
    const states = edits.map((edit, index): State => {
      edit(picture);
      return { picture: new Map(picture), isMidway: index < edits.length - 1 };
    });
    const beganNs = nowNs();
    // A request that the source's death cuts off may still have taken effect.
    return request().finally(() => this.#timeline.add(beganNs, ...states));
  }
}
