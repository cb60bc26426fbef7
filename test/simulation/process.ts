import type { JobContext, Side, SyncOptions } from '../../src/jobs/options.js';
import { Progress } from '../../src/support/progress.js';
import type { Dice } from './dice.js';
import type { ModelCluster } from './model/cluster.js';
import { ModelTransport } from './model/transport.js';
import { describeRequest } from './narration.js';
import { Lifeline, RoughNetwork, type Stalling, type Weather } from './rough-network.js';
import { TargetLink } from './target-link.js';
import type { World } from './world.js';

/** One weedsync process: what it is given, and its ties to the world. */
export class SimulatedProcess {
  readonly life = new Lifeline();
  readonly link = new TargetLink(this.life);
  readonly stop = new AbortController();
  readonly progress = new Progress();
  readonly context: JobContext;
  readonly options: SyncOptions;
  readonly sideOn: (cluster: ModelCluster, path: string) => Side;
  /** Called after each request that the target has served. */
  onTargetRequest: (operation: string, detail) => void = () => {};
  onSaying: (line: string) => void = () => {};
  #hasExited = false;

  constructor(
    readonly name: string,
    world: World,
    random: Dice,
    weather: Weather,
    plan = world.plan,
    stalling?: Stalling,
  ) {
    const tell = (line: string) => world.tell(`${name} ${line}`);
    const say = (line: string) => {
      if (this.life.dead) return;
      tell(`says: ${line}`);
      this.onSaying(line);
    };
    this.sideOn = (cluster, path) => {
      const isTarget = cluster === world.target;
      const rough = new RoughNetwork(
        random.fork(),
        weather,
        this.life,
        {
          served: (operation, detail, answer) => {
            const isHeartbeat = operation === 'stream' && !detail.eventNotification && detail.logFileRefs.length === 0;
            if (world.detailed && !isHeartbeat) tell(`${cluster.name} ${describeRequest(operation, detail, answer)}`);
            if (isTarget) this.onTargetRequest(operation, detail);
          },
          failed: (operation, _detail, fault) => tell(`${cluster.name} ${operation} meets a fault: ${fault}`),
        },
        isTarget ? stalling : undefined,
      );
      const network = isTarget ? this.link.watch(rough) : rough;
      const endpoint = { filers: [cluster.filers[0].address], path };
      // With the first filer down and no other named, there is no way in.
      if (!cluster.filers[0].up) endpoint.filers = cluster.filers.map((filer) => filer.address);
      return { endpoint, proxy: false, openTransport: () => new ModelTransport(cluster, network) };
    };
    void this.life.death.then(() => {
      if (!this.#hasExited) this.link.noteKill();
      this.stop.abort();
    });
    this.options = {
      ...plan.options,
      source: this.sideOn(world.source, plan.sourceRoot),
      target: this.sideOn(world.target, plan.targetRoot),
    };
    this.context = {
      progress: this.progress,
      stop: this.stop.signal,
      reporter: { debug: say, info: say, warn: say, change: () => {} },
    };
  }

  exit(): void {
    this.#hasExited = !this.life.dead;
    this.life.kill();
  }
}
