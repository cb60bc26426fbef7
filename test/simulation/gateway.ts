// The changes that an S3 gateway makes in a versioned bucket, in the order in which it logs them.
import { Entry, FuseAttributes } from '../../src/seaweed/generated/filer.js';
import { joinPath, nameOf, parentOf } from '../../src/support/paths.js';
import { ModelClient } from './model/client.js';
import type { ModelFiler } from './model/filer.js';
import { DIRECTORY_BIT } from './model/mutations.js';

const PREFIX = 'Seaweed-X-Amz-';
export const DELETE_MARKER = `${PREFIX}Delete-Marker`;
export const LATEST_IS_MARKER = `${PREFIX}Latest-Version-Is-Delete-Marker`;
export const VERSIONS = '.versions';

const named = (fields: Record<string, unknown>) =>
  Object.entries(fields).map(([name, value]): [string, Buffer] => [PREFIX + name, Buffer.from(String(value))]);

export class Gateway {
  readonly #client: ModelClient;

  constructor(readonly filer: ModelFiler) {
    this.#client = new ModelClient(filer);
  }

  /** With no bytes, the version is a delete marker. Gives its path. */
  putVersion(key: string, bytes: Buffer | undefined): string {
    const { store, cluster } = this.filer;
    const folder = key + VERSIONS;
    const nowNs = cluster.nowNs();
    // Ids count down, so that the latest is listed first.
    const id = (2n ** 63n - 1n - nowNs).toString(16).padStart(16, '0').padEnd(32, '0');
    const mtime = Number(nowNs / 1_000_000_000n);
    const attributes = (fileMode: number) => FuseAttributes.create({ fileMode, mtime, crtime: mtime });
    const path = joinPath(folder, `v_${id}`);
    const [previous] = this.#versionsIn(folder);
    if (!store.find(folder)) this.#client.put(folder, Entry.create({ attributes: attributes(DIRECTORY_BIT + 0o777) }));
    const extended = new Map(named({ 'Version-Id': id, ...(bytes ? {} : { 'Delete-Marker': true }) }));
    const chunks = bytes ? [this.#client.chunk(path, bytes)] : [];
    this.#client.put(path, Entry.create({ attributes: attributes(0o660), extended, chunks }));
    this.#point(folder, store.find(path));
    if (previous) {
      const stamped = new Map([...previous.extended, ...named({ 'Noncurrent-Since-Ns': nowNs })]);
      this.#client.update(joinPath(folder, previous.name), { ...previous, extended: stamped });
    }
    return path;
  }

  removeVersion(path: string): void {
    const folder = parentOf(path);
    const [latest] = this.#versionsIn(folder).filter(({ name }) => name !== nameOf(path));
    this.#point(folder, latest);
    this.#client.remove(path);
    if (!latest) this.#client.remove(folder);
  }

  /** The latest first. */
  #versionsIn(folder: string): Entry[] {
    return this.filer.store.list(folder).sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** The folder's time stays as it was. */
  #point(folder: string, version: Entry | undefined): void {
    const pointer = version && {
      'Latest-Version-Id': version.name.slice('v_'.length),
      'Latest-Version-File-Name': version.name,
      'Latest-Version-Size': version.attributes!.fileSize,
      'Latest-Version-Mtime': version.attributes!.mtime,
      'Latest-Version-Is-Delete-Marker': version.extended.has(DELETE_MARKER),
    };
    this.#client.update(folder, { ...this.filer.store.find(folder)!, extended: new Map(named(pointer ?? {})) });
  }
}
