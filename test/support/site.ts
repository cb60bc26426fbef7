// The place where weedsync runs. From there, an address that a cluster advertises may lead elsewhere, or nowhere.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './cleanup.js';
import type { Cluster } from './cluster.js';
import { freePort, GRPC_OFFSET } from './ports.js';
import { PROJECT_ROOT } from './programs.js';
import { type Argument, Weedsync } from './weedsync.js';

interface Place {
  readonly port: number;
}

export class Site {
  readonly #folder = tempFolder();
  readonly #routes: Record<number, number> = {};

  constructor() {
    writeFileSync(join(this.#folder, 'connections'), '');
    this.#save();
  }

  /** How many connections its commands have attempted. */
  get connections(): number {
    return readFileSync(join(this.#folder, 'connections'), 'utf8').split('\n').length - 1;
  }

  /** New connections to the one's HTTP and gRPC ports arrive at the other's. */
  route(from: Place, to: Place): void {
    for (const offset of [0, GRPC_OFFSET]) this.#routes[from.port + offset] = to.port + offset;
    this.#save();
  }

  /** No address that the cluster advertises can be reached. */
  async shutOut({ master, filers, volumes }: Cluster): Promise<void> {
    const port = await freePort();
    for (const server of [master, ...filers, ...volumes]) this.route(server, { port });
  }

  /** Starts a command there, with `--json`. */
  start(...args: Argument[]): Weedsync {
    const preload = JSON.stringify(join(PROJECT_ROOT, 'test/support/site-preload.cjs'));
    return new Weedsync([...args, '--json'], {
      env: { TEST_SITE: this.#folder, NODE_OPTIONS: `--require ${preload}` },
    });
  }

  #save(): void {
    const file = join(this.#folder, 'routes');
    writeFileSync(`${file}.new`, JSON.stringify(this.#routes));
    renameSync(`${file}.new`, file);
  }
}
