// A job that is cut off with one file half copied. Its data has a collection of its own, so its chunks can be counted.
import { expect, vi } from 'vitest';
import type { Pair } from '../../../support/fixtures.js';
import { type ClusterOptions, follow, sleep, sync, type Tree, type Weedsync } from '../../../support/index.js';
import { cat, keyFile } from '../../encryption/helpers.js';
import { countChunks, ONE_VOLUME_AT_A_TIME } from '../../entries/volumes.js';
import { RunWithDeadline } from './deadline.js';
import { putSlowFile, type SlowFile } from './slow-file.js';

export const STAGING_CLUSTER: ClusterOptions = { faultProxy: true, env: ONE_VOLUME_AT_A_TIME };
export const ROUTES = ['a first copy', 'the log', '--unordered', '--encrypt'] as const;
export type Route = (typeof ROUTES)[number];
export const [CHUNKS, HALF] = [8, 4];
/** A kill may lose the uploads of the last half second. The rest is for a busy machine. */
const RECORDED_MS = 2000;

export class HalfCopied {
  readonly source: Tree;
  readonly target: Tree;
  readonly flags: string[];
  file!: SlowFile;
  readonly #collection: string;
  readonly #opening: string[] = [];

  private constructor(
    private readonly pair: Pair,
    route: Route,
  ) {
    ({ source: this.source, target: this.target } = pair.folders());
    this.#collection = this.target.root.replace(/\W/g, '');
    this.flags = [`--collection=${this.#collection}`];
    if (route === '--unordered') this.flags.push(route);
    if (route !== '--encrypt') return;
    const keys = keyFile({ admin: {}, everyone: { paths: ['/'] } });
    this.flags.push(`--encrypt=${keys}`);
    this.#opening.push(`--decrypt=${keys}`);
  }

  /** The source gives out half of `large`. No run has seen that file yet. */
  static async prepare(pair: Pair, route: Route): Promise<HalfCopied> {
    const job = new HalfCopied(pair, route);
    await job.source.create('empty');
    if (route !== 'a first copy') await job.sync();
    job.file = await putSlowFile(pair.source, job.source, 'large', Array(CHUNKS).fill(200_000));
    job.file.allow(HALF);
    return job;
  }

  sync() {
    return sync(this.source, this.target, ...this.flags);
  }

  follow(): Weedsync {
    return follow(this.source, this.target, ...this.flags);
  }

  storedChunks(): Promise<number> {
    return countChunks(this.pair.target, this.#collection);
  }

  /** The ids that were uploaded to, in order. */
  async uploads(): Promise<string[]> {
    const { http, faults } = this.pair.target.volume;
    const { Volumes } = JSON.parse(`${await http.fetch('GET', '/status')}`);
    const own = Volumes.filter(({ Collection }) => Collection === this.#collection).map(({ Id }) => Id);
    const isUpload = ({ method, fileId }) => /PUT|POST/.test(method) && own.includes(parseInt(fileId));
    return faults.requests.filter(isUpload).map(({ fileId }) => fileId);
  }

  async waitForHalf(runner: Weedsync): Promise<void> {
    await runner.waitFor('half of the chunks', async () => (await this.storedChunks()) === HALF);
  }

  async stopHalfway(signal: 'SIGTERM' | 'SIGKILL'): Promise<void> {
    await using runner = this.follow();
    await this.waitForHalf(runner);
    await this.stop(runner, signal);
  }

  async stop(runner: Weedsync, signal: 'SIGTERM' | 'SIGKILL'): Promise<void> {
    if (signal === 'SIGKILL') await sleep(RECORDED_MS);
    await runner.stop(signal);
    expect(await this.target.exists('large')).toBe(false);
  }

  async runOutOfTimeHalfway(): Promise<void> {
    await using run = new RunWithDeadline(['sync', this.source, this.target, ...this.flags, '--json']);
    await this.waitForHalf(run);
    const { summary, stderr } = await run.runOutOfTime();
    expect(summary, stderr).toMatchObject({ exitCode: 5, ending: 'max-duration' });
    expect(await this.storedChunks()).toBe(HALF);
  }

  async expectChunks(count: number): Promise<void> {
    await vi.waitFor(async () => expect(await this.storedChunks()).toBe(count), 20_000);
  }

  async expectArrived(): Promise<void> {
    const bytes =
      this.#opening.length > 0
        ? (await cat(this.target.at('large'), ...this.#opening)).bytes
        : await this.target.get('large');
    expect(bytes.equals(this.file.bytes)).toBe(true);
    await this.expectChunks(CHUNKS);
  }

  async expectResumed(): Promise<void> {
    await this.expectArrived();
    expect(this.file.downloads().slice(0, HALF)).toEqual(Array(HALF).fill(1));
    expect(await this.uploads()).toHaveLength(CHUNKS);
  }
}
