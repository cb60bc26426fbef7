import type { ClusterOptions } from '../test/support/cluster-options.js';
import { startCluster, type Cluster } from '../test/support/cluster.js';
import { differences, snapshot, type Snapshot } from '../test/support/snapshot.js';
import { formatSeconds, note } from './report.js';
import type { Fill } from './sources.js';
import { LAST_FILE, type Tool } from './tools.js';
import type { Measurement } from './usage.js';

export interface Layout {
  path?: string;
  source?: ClusterOptions;
  target?: ClusterOptions;
  targetRoundTripMs?: number;
}

/** One source, filled and flushed once, that each tool copies into a fresh target. */
export class Arena {
  #spareTarget: Cluster | undefined;

  private constructor(
    readonly source: Cluster,
    readonly path: string,
    /** The source's files, in about the order of their last writes. */
    readonly files: string[],
    private readonly layout: Layout,
    private readonly wanted: Snapshot,
  ) {}

  static async build(fill: Fill, layout: Layout = {}): Promise<Arena> {
    const { path = '/bench/data' } = layout;
    const source = await startCluster(layout.source);
    const tree = source.at(path);
    await tree.mkdir();
    const files = await fill(tree);
    await tree.put(LAST_FILE, 'the end');
    await source.flushLog();
    return new Arena(source, path, files, layout, await snapshot(tree));
  }

  /** Measures one run. A copy that differs from the source is an error. */
  async time(tool: Tool): Promise<Measurement> {
    await using target = this.#spareTarget ?? (await this.#startTarget());
    this.#spareTarget = undefined;
    target.eachRelay((relay) => relay.delay(this.layout.targetRoundTripMs ?? 0));
    const isSecured = this.layout.target?.security !== undefined;
    const measurement = await tool.run({ source: this.source, target, path: this.path, isSecured });
    target.eachRelay((relay) => relay.delay(0));

    // A cluster's start is mostly waiting, so the next one starts while this one is read.
    const [found, spare] = await Promise.all([snapshot(target.at(this.path)), this.#startTarget()]);
    this.#spareTarget = spare;
    const lines = differences(this.wanted, found, tool);
    if (lines.length > 0) throw new Error(`${tool.name} left ${lines.length} differences, such as ${lines[0]}`);
    note(`  ${tool.name}: ${formatSeconds(measurement.seconds)}`);
    return measurement;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.source.stop(), this.#spareTarget?.stop()]);
  }

  #startTarget(): Promise<Cluster> {
    return startCluster({ ...this.layout.target, relayed: this.layout.targetRoundTripMs !== undefined });
  }
}
