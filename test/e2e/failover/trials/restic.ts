// restic as the workload and its judge. One history of backups and prunes is made, and each trial catches up on it.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child, type Cluster, Random, run, sleep, tempFolder, type Tree } from '../../../support/index.js';
import { installFromCondaForge, namedBy } from '../../../support/programs.js';
import { listing } from './listing.js';
import { nowNs, Timeline } from './timeline.js';
import type { Reach, Workload } from './workload.js';

const RESTIC_VERSION = '0.18';
const BACKUPS = 8;
const KEPT = 3;
const FILE_BYTES = 200_000;

export class ResticHistory {
  /** The ids of the snapshots, sorted. */
  readonly #timeline = new Timeline<string[]>([]);
  /** A first copy is made at a moment between these. */
  #earliestNs = 0n;
  #latestNs = 0n;
  #program = '';

  constructor(
    private readonly source: Cluster,
    private readonly target: Cluster,
  ) {}

  get #repository(): Tree {
    return this.source.at('/buckets/restic/repository');
  }

  async make(): Promise<void> {
    this.#program = namedBy('RESTIC') ?? (await installFromCondaForge('restic', RESTIC_VERSION, 'restic'));
    const [random, folder] = [new Random('restic'), tempFolder()];
    const restic = (...args: string[]) => run(this.#program, args, this.#access(this.source, this.#repository));
    const record = async (...args: string[]): Promise<void> => {
      const beganNs = nowNs();
      await restic(...args);
      this.#timeline.add(beganNs, await this.#repository.names('snapshots'));
    };
    await restic('init');
    await this.target.at('/buckets/copies').mkdir();
    for (let backup = 0; backup < BACKUPS; backup++) {
      // Files of different lifetimes share a pack, so that a prune must write new packs before it drops old ones.
      for (const lifetime of [1, 2, 3, 5, BACKUPS]) {
        writeFileSync(join(folder, `${backup}-${lifetime}`), random.bytes(FILE_BYTES));
        rmSync(join(folder, `${backup - lifetime}-${lifetime}`), { force: true });
      }
      await record('backup', folder);
      if (backup === 1) this.#earliestNs = nowNs();
      if (backup === BACKUPS - 2) this.#latestNs = nowNs();
      if (backup >= KEPT) await record('forget', `--keep-last=${KEPT}`, '--prune', '--max-unused=0');
    }
  }

  workload(seed: number): Workload {
    const random = new Random(`restic ${seed}`);
    const copy = this.target.at(`/buckets/copies/trial-${seed}`);
    const startNs = this.#earliestNs + BigInt(random.integer(0, Number(this.#latestNs - this.#earliestNs)));
    return {
      job: {
        clusters: [this.source, this.target],
        source: this.#repository,
        target: copy,
        flags: [],
        firstFlags: ['--until', startNs],
        laterFlags: random.pick([[], ['--concurrency=4'], ['--bwlimit=4MiB']]),
        roundTripMs: random.pick([0, 10, 40]),
      },
      isLive: false,
      backlog: () => this.#workLeft(copy),
      // A listing fails if a folder goes meanwhile.
      step: () =>
        sleep(1000)
          .then(() => this.#workLeft(copy))
          .then(
            ({ changes }) => changes > 0,
            () => true,
          ),
      judge: async (spanOf) => {
        const args = ['check', '--read-data', '--no-lock', '--quiet'];
        const { code, stderr } = await new Child(this.#program, args, this.#access(this.target, copy)).exited();
        const found = (await copy.exists('snapshots')) ? await copy.names('snapshots') : [];
        const allowed = this.#timeline.during(spanOf(''));
        const brief = (ids: string[]) => `[${ids.map((id) => id.slice(0, 8))}]`;
        return [
          ...(code === 0 ? [] : [`restic check: ${stderr.slice(0, 500)}`]),
          ...(allowed.some((ids) => ids.join() === found.join())
            ? []
            : [`the snapshots are ${brief(found)}, and not one of ${allowed.map(brief).join(' ')}`]),
        ];
      },
    };
  }

  /** restic names a file by its content, so names are enough. */
  async #workLeft(copy: Tree): Promise<Reach> {
    const [wanted, found] = await Promise.all([listing(this.#repository), listing(copy)]);
    const only = (these: typeof found, those: typeof found) =>
      [...these].filter(([path]) => !path.endsWith('/') && !those.has(path));
    const missing = only(wanted, found);
    return {
      changes: missing.length + only(found, wanted).length,
      bytes: missing.reduce((sum, [, { FileSize }]) => sum + FileSize, 0),
    };
  }

  #access({ s3Config: { endpoint, credentials, region } }: Cluster, { root }: Tree) {
    const env = {
      RESTIC_REPOSITORY: `s3:${endpoint}${root.replace('/buckets', '')}`,
      RESTIC_PASSWORD: 'of no worth',
      // A cache would hide what a copy lacks.
      RESTIC_CACHE_DIR: tempFolder(),
      AWS_ACCESS_KEY_ID: credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
      AWS_DEFAULT_REGION: region,
    };
    return { env };
  }
}
