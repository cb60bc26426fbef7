import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { pb, SYMLINK_MODE, type EntryFields, type FilerGrpc } from './filer-grpc.js';
import type { HttpOptions } from './filer-http.js';
import type { Filer } from './server.js';

/** An entry as the filer's HTTP port shows it. Byte fields are base64. */
export interface ListedEntry {
  FullPath: string;
  Mode: number;
  Uid: number;
  Gid: number;
  Mtime: string;
  Crtime: string;
  Mime: string;
  TtlSec: number;
  UserName: string;
  GroupNames: string[] | null;
  SymlinkTarget: string;
  Md5: string | null;
  FileSize: number;
  Extended: Record<string, string> | null;
  Content: string | null;
  HardLinkId: string | null;
  HardLinkCounter: number;
  Quota: number;
  Remote: object | null;
  chunks?: { file_id: string; source_file_id?: string; size: number; is_compressed?: boolean }[];
}

/** A folder, reached through one filer. Paths are relative to it. As text, it is its endpoint. */
export class Tree {
  constructor(
    readonly filer: Filer,
    readonly root: string,
  ) {}

  toString(): string {
    return this.filer.address + this.root;
  }

  /** The absolute path on the filer. */
  path(path = ''): string {
    return posix.join(this.root, path);
  }

  at(path: string): Tree {
    return new Tree(this.filer, this.path(path));
  }

  /** The same folder through another filer. */
  via(filer: Filer): Tree {
    return new Tree(filer, this.root);
  }

  /** Useful queries: `maxMB` (the chunk size), `mode`, `ttl`, `collection`, `saveInside`. */
  async put(path: string, body: HttpOptions['body'], options?: HttpOptions): Promise<void> {
    await this.filer.http.fetch('PUT', this.path(path), { ...options, body });
  }

  /** Writes the files one after another. */
  async putAll(files: Record<string, string | Buffer>): Promise<void> {
    for (const [path, body] of Object.entries(files)) await this.put(path, body);
  }

  append(path: string, body: string | Buffer): Promise<void> {
    return this.put(path, body, { query: { op: 'append' } });
  }

  get(path: string): Promise<Buffer> {
    return this.filer.http.fetch('GET', this.path(path));
  }

  async text(path: string): Promise<string> {
    return (await this.get(path)).toString();
  }

  mkdir(path = ''): Promise<void> {
    return this.create(path, { isDirectory: true });
  }

  symlink(path: string, symlinkTarget: string): Promise<void> {
    return this.create(path, { attributes: { symlinkTarget, fileMode: SYMLINK_MODE + 0o777 } });
  }

  /** Creates the new parent folder if there is none. */
  async rename(from: string, to: string): Promise<void> {
    if (!(await this.exists(posix.dirname(to)))) await this.mkdir(posix.dirname(to));
    await this.filer.grpc.rename(this.path(from), this.path(to));
  }

  /** Removes a file, or a folder with all that it holds. */
  async remove(path = ''): Promise<void> {
    await this.filer.http.fetch('DELETE', this.path(path), { query: { recursive: true } });
  }

  async stat(path = ''): Promise<ListedEntry | undefined> {
    const { statusCode, body } = await this.filer.http.send('GET', this.path(path), { query: { metadata: true } });
    const text = await body.text();
    if (statusCode === 404) return undefined;
    if (statusCode !== 200) throw new Error(`cannot look up ${this.at(path)}: ${statusCode} ${text}`);
    return JSON.parse(text);
  }

  async exists(path = ''): Promise<boolean> {
    return (await this.stat(path)) !== undefined;
  }

  async list(path = ''): Promise<ListedEntry[]> {
    const entries: ListedEntry[] = [];
    for (let lastFileName = this.filer.listsAfter; ;) {
      const request = { query: { limit: 5000, lastFileName }, headers: { accept: 'application/json' } };
      const page = JSON.parse(`${await this.filer.http.fetch('GET', posix.join(this.path(path), '/'), request)}`);
      entries.push(...(page.Entries ?? []));
      if (!page.ShouldDisplayLoadMore) return entries;
      lastFileName = page.LastFileName;
    }
  }

  async names(path = ''): Promise<string[]> {
    return (await this.list(path)).map((entry) => posix.basename(entry.FullPath)).sort();
  }

  /** The file ids of an entry's chunks. */
  async fileIds(path: string): Promise<string[]> {
    const entry = await this.stat(path);
    if (!entry) throw new Error(`${this.at(path)} does not exist`);
    return (entry.chunks ?? []).map((chunk) => chunk.file_id);
  }

  lookup(path = ''): Promise<pb.Entry | undefined> {
    return this.filer.grpc.lookup(this.path(path));
  }

  create(path: string, fields?: EntryFields): Promise<void> {
    return this.filer.grpc.create(this.path(path), fields);
  }

  update(path: string, change: Parameters<FilerGrpc['update']>[1]): Promise<void> {
    return this.filer.grpc.update(this.path(path), change);
  }

  /** Stores bytes on a volume server, and gives a chunk for `create` or `update`. */
  async uploadChunk(bytes: Buffer, fields: Partial<pb.FileChunk> = {}): Promise<pb.FileChunk> {
    const { grpc, http } = this.filer;
    const { fileId, location, auth, error } = await grpc.call('AssignVolume', { count: 1, path: this.path('chunk') });
    if (error) throw new Error(`cannot assign a file id: ${error}`);
    const { statusCode, body } = await http.agent.request({
      origin: `${new URL(http.origin).protocol}//${location!.url}`,
      path: `/${fileId}`,
      method: 'PUT',
      headers: { 'content-type': 'application/octet-stream', ...(auth && { authorization: `Bearer ${auth}` }) },
      body: bytes,
    });
    const reply = await body.text();
    if (statusCode >= 300) throw new Error(`cannot store chunk ${fileId}: ${statusCode} ${reply}`);
    const eTag = createHash('md5').update(bytes).digest('base64');
    return pb.FileChunk.create({ fileId, size: bytes.length, eTag, modifiedTsNs: await grpc.nowNs(), ...fields });
  }
}
