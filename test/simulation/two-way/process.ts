import { runSync } from '../../../src/jobs/sync/sync.js';
import { runBothWays } from '../../../src/jobs/two-way/both-ways.js';
import { type Direction, type Letter, OTHER } from '../../../src/jobs/two-way/direction.js';
import { Progress } from '../../../src/support/progress.js';
import { pause } from '../../../src/support/waiting.js';
import type { Dice } from '../dice.js';
import { ModelTransport } from '../model/transport.js';
import { describeRequest } from '../narration.js';
import { Lifeline, RoughNetwork, type Weather } from '../rough-network.js';
import { readRecord, type StoredRecord } from '../stored-record.js';
import type { Plan } from './plan.js';
import type { World } from './world.js';

export interface Watcher {
  saved(source: Letter, record: StoredRecord): void;
  warned(source: Letter, line: string): void;
  /** The sync has changed something in a synced folder. */
  copied(): void;
}

const ROUTINE = ['lock', 'kvGet', 'kvPut', 'nowNs', 'configuration', 'listFilers', 'startedAtNs'];

/** One `weedsync filer.sync` that runs both ways. */
export class TwoWayProcess {
  readonly life = new Lifeline();
  readonly stop = new AbortController();
  readonly directions: Record<Letter, Direction>;

  constructor(
    readonly name: string,
    readonly world: World,
    readonly random: Dice,
    readonly weather: Weather,
    readonly watcher: Watcher,
  ) {
    void this.life.death.then(() => this.stop.abort());
    this.directions = { a: this.#direction('a'), b: this.#direction('b') };
  }

  /** Rejects if it ends for any reason but a signal or its death. */
  async run(lateStart?: Plan['options']['lateStart']): Promise<void> {
    const follow = async ({ options, context }: Direction, source: Letter) => {
      if (source === lateStart?.from) await pause(lateStart.ms, context.stop);
      return runSync(options, context);
    };
    const running = runBothWays(this.directions, follow).then(({ coordinator }) => {
      if (coordinator.status === 'rejected') throw coordinator.reason;
      if (!this.stop.signal.aborted) throw new Error(`${this.name} ended by itself`);
    });
    await Promise.race([running.catch((error) => this.life.dead || Promise.reject(error)), this.life.death]);
    this.life.kill();
    this.world.tell(`${this.name} is gone`);
  }

  #direction(source: Letter): Direction {
    const { world, life, watcher } = this;
    const tell = (line: string) => world.tell(`${this.name} ${source}->${OTHER[source]} ${line}`);
    const say = (line: string) => void (life.dead || tell(`says: ${line}`));
    const warn = (line: string) => void (life.dead || (say(line), watcher.warned(source, line)));
    const side = (on: Letter) => {
      const cluster = world.clusters[on];
      const network = new RoughNetwork(this.random.fork(), this.weather, life, {
        served(operation, detail, answer) {
          const isHeartbeat = operation === 'stream' && !detail.eventNotification && detail.logFileRefs.length === 0;
          if (world.detailed && !isHeartbeat && !ROUTINE.includes(operation))
            tell(`${on}: ${describeRequest(operation, detail, answer)}`);
          const record = operation === 'kvPut' && readRecord(detail, world.plan.roots[source]);
          if (record) watcher.saved(source, record);
          if (operation === 'mutate' && world.isLastEventACopy(on)) watcher.copied();
        },
        failed: (operation, _detail, fault) => tell(`${on}: ${operation} meets a fault: ${fault}`),
      });
      const endpoint = { filers: [cluster.filers[0].address], path: world.plan.roots[on] };
      return { endpoint, proxy: false, openTransport: () => new ModelTransport(cluster, network) };
    };
    const { concurrency } = world.plan.options;
    return {
      options: { source: side(source), target: side(OTHER[source]), follow: true, copyIam: true, concurrency },
      context: {
        progress: new Progress(),
        stop: this.stop.signal,
        reporter: { debug: say, info: say, warn, change: () => {} },
      },
    };
  }
}
