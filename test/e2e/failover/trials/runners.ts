// The followers of one job, on links of their own to both clusters.
import { privateLink, type Random, Site, sleep, type Weedsync } from '../../../support/index.js';
import type { Relay } from '../../../support/relay.js';
import type { Argument } from '../../../support/weedsync.js';
import type { Job, Workload } from './workload.js';

const PATIENCE = { intervalMs: 3, timeoutMs: 120_000 };

export function flagsOfShards({ flags, shards }: Job): Argument[][] {
  if (!shards) return [flags];
  return Array.from({ length: shards }, (_, index) => [...flags, `--shard=${index}/${shards}`]);
}

export class Runners {
  processes: Weedsync[] = [];

  private constructor(
    private readonly site: Site,
    readonly toSource: Relay,
    readonly toTarget: Relay,
  ) {}

  static async connect({ clusters: [source, target], roundTripMs }: Job): Promise<Runners> {
    const site = new Site();
    const runners = new Runners(site, await privateLink(site, source), await privateLink(site, target));
    runners.toTarget.delay(roundTripMs);
    return runners;
  }

  /** Starts them on a backlog, keeps the workload going, and calls `strike` at a moment that `random` chooses. */
  async runUntilStruck(workload: Workload, flags: Argument[], random: Random, strike: () => void): Promise<void> {
    const { job } = workload;
    const reach = await workload.backlog();
    // Counting changes strikes amid the writes of entries, and counting bytes strikes while data travels.
    const [byChanges, share, lateMs] = [random.chance(0.6), random.fraction(), random.pick([0, 0, 5, 20, 60, 200])];
    let [changes, isOver] = [0, false];
    this.processes = flagsOfShards(job).map((own) =>
      this.site.start('sync', job.source, job.target, '--follow', '--verbose', ...own, ...flags),
    );
    for (const { process } of this.processes)
      process.stdout.on('data', (text: string) => (changes += text.split('"action"').length - 1));

    const work = async (): Promise<void> => {
      // A runner that waits for a lease would otherwise find a backlog that costs more than it shows.
      if (workload.isLive) await this.#waitFor('a first change', () => isOver || changes > 0);
      while (!isOver && (await workload.step()));
    };
    const working = work().finally(() => (isOver = true));
    const bytes = this.toTarget.bytes + share * reach.bytes;
    const isDue = () => (byChanges ? changes > share * reach.changes : this.toTarget.bytes > bytes);
    const striking = this.#waitFor('the moment', () => isOver || isDue())
      .then(() => (lateMs > 0 ? sleep(lateMs) : undefined))
      .then(strike)
      .finally(() => (isOver = true));
    await Promise.all([working, striking]);
  }

  signal(name: NodeJS.Signals): void {
    for (const runner of this.processes) runner.signal(name);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.processes.map((runner) => runner.stop('SIGKILL')));
    for (const link of [this.toSource, this.toTarget]) link.close();
  }

  async #waitFor(what: string, check: () => boolean): Promise<void> {
    await Promise.all(this.processes.map((runner) => runner.waitFor(what, check, PATIENCE)));
  }
}
