// What a run costs before its first write and after its last, in round trips that wait for one another.
import { expect, test } from 'vitest';
import type { Side } from '../../src/jobs/options.js';
import { runSync } from '../../src/jobs/sync/sync.js';
import { Progress } from '../../src/support/progress.js';
import { pause } from '../../src/support/waiting.js';
import { Dice } from './dice.js';
import { ModelClient } from './model/client.js';
import { ModelCluster } from './model/cluster.js';
import { ModelTransport, type Network } from './model/transport.js';
import { inVirtualTime } from './virtual-time.js';

/** So short that no periodic task falls into a run. */
const ROUND_TRIP_MS = 2;

interface Request {
  readonly operation: string;
  readonly detail: unknown;
  /** In round trips since the run began. */
  readonly sentAt: number;
}

interface Cost {
  /** Until the target is first asked about the tree below its root. */
  readonly before: number;
  /** From the answer to the last write. */
  readonly after: number;
  readonly whole: number;
  /** What the target was asked. */
  readonly requests: readonly Request[];
}

class Job {
  readonly source = new ModelCluster('source');
  readonly target = new ModelCluster('target');

  constructor(
    readonly distant: 'source' | 'target',
    /** In order, the first write follows the first file's data, so it does not mark the start of the work. */
    readonly unordered = true,
  ) {}

  /** Copies one new file. */
  async run(name: string, targetRoot = '/out'): Promise<Cost> {
    new ModelClient(this.source.filers[0]).write(`/in/${name}`, name);
    await pause(1);
    const startedAt = Date.now();
    const now = () => (Date.now() - startedAt) / ROUND_TRIP_MS;
    const requests: Request[] = [];
    const sideOn = (cluster: ModelCluster, path: string): Side => {
      const travel = async () => cluster.name === this.distant && pause(ROUND_TRIP_MS / 2);
      const network: Network = {
        carry: async (operation, detail, serve) => {
          if (cluster === this.target) requests.push({ operation, detail, sentAt: now() });
          await travel();
          const answer = serve();
          await travel();
          return answer;
        },
        spoil: (body) => ({ body, cut: false }),
      };
      const endpoint = { filers: [cluster.filers[0].address], path };
      return { endpoint, proxy: false, openTransport: () => new ModelTransport(cluster, network) };
    };
    const reporter = { debug() {}, info() {}, warn() {}, change() {} };
    await runSync(
      {
        source: sideOn(this.source, '/in'),
        target: sideOn(this.target, targetRoot),
        since: { atNs: 0n },
        unordered: this.unordered,
      },
      { progress: new Progress(), stop: new AbortController().signal, reporter },
    );
    expect(this.target.filers[0].store.find(`${targetRoot}/${name}`)).toBeDefined();
    const first = requests.find(
      ({ operation, detail }) => operation === 'mutate' || detail === `${targetRoot}/${name}`,
    )!;
    const last = requests.findLast(({ operation }) => operation === 'mutate')!;
    return {
      before: first.sentAt,
      after: now() - last.sentAt - Number(this.distant === 'target'),
      whole: now(),
      requests,
    };
  }
}

// A new job's count includes the look at the root folder that it then writes.
test.for([
  { distant: 'target', fresh: 8, resumed: 7 },
  { distant: 'source', fresh: 10, resumed: 13 },
] as const)('a distant $distant is waited for a few times only', ({ distant, fresh, resumed }) =>
  inVirtualTime(new Dice(1), async () => {
    const job = new Job(distant);
    for (const [name, most] of Object.entries({ fresh, resumed })) {
      const { before, after } = await job.run(name);
      expect(before, `round trips before the ${name} job's work`).toBeLessThanOrEqual(most);
      expect(after, `round trips after the ${name} job's work`).toBeLessThanOrEqual(3);
    }
  }),
);

test.for([
  // One for the journal, and in a new job a second look at the root folder.
  { distant: 'target', fresh: 2, resumed: 1 },
  { distant: 'source', fresh: 0, resumed: 0 },
] as const)('keeping the order costs a run few more round trips to a distant $distant', ({ distant, fresh, resumed }) =>
  inVirtualTime(new Dice(1), async () => {
    const [ordered, unordered] = [new Job(distant, false), new Job(distant)];
    for (const [name, most] of Object.entries({ fresh, resumed })) {
      const [cost, least] = [await ordered.run(name), await unordered.run(name)];
      expect(cost.whole - least.whole, `round trips more for the ${name} job`).toBeLessThanOrEqual(most);
      expect(cost.after).toBeLessThanOrEqual(3);
    }
  }),
);

test('the tree is written to only once the record is stored and, beside another job, once the job is listed', () =>
  inVirtualTime(new Dice(1), async () => {
    const job = new Job('target');
    const storedAt = ({ requests }: Cost, text: string) =>
      requests.find(({ operation, detail }) => operation === 'kvPut' && String(detail).includes(text))!.sentAt + 1;
    const alone = await job.run('first');
    expect(alone.before).toBeGreaterThanOrEqual(storedAt(alone, '"record"'));
    const beside = await job.run('second', '/out/below');
    expect(beside.before).toBeGreaterThanOrEqual(storedAt(beside, '"jobs"'));
  }));
