import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { sync, tempFolder, weedsync, type Pair, type Tree, type Weedsync } from '../../support/index.js';

export function files(count: number, prefix = 'file'): Record<string, string> {
  return Object.fromEntries(Array.from({ length: count }, (_, index) => [`${prefix}-${index}`, `${prefix} ${index}`]));
}

export async function syncedPair(pair: Pair, ...flags: string[]) {
  const { source: east, target: west } = pair.folders();
  await east.putAll({ 'd/file': 'old', other: 'x' });
  await sync(east, west, ...flags);
  return { east, west };
}

export function writeJobFile(content: string | Buffer): string {
  const file = join(tempFolder(), 'jobs.toml');
  writeFileSync(file, content);
  return file;
}

export function status(source: Tree, target: Tree, ...flags: string[]) {
  return weedsync(['status', source, target, '--json', ...flags]);
}

export async function positionOf(source: Tree, target: Tree): Promise<string | null> {
  return (await weedsync(['checkpoint', 'show', source, target, '--json'])).summary.position;
}

/** Reads the server of a process that was given `--metrics-addr 127.0.0.1:0`. */
export async function monitorOf(process: Weedsync) {
  const origin = await process.waitFor('the metrics address', () => /http:\/\/[\d.:]+/.exec(process.stderr)?.[0]);
  const get = (path) => fetch(origin + path, { signal: AbortSignal.timeout(30_000) });
  return {
    get,
    /** The value of the first series of that name whose labels hold `label`. */
    async metric(name: string, label = ''): Promise<number | undefined> {
      const lines = (await (await get('/metrics')).text()).split('\n');
      const line = lines.find((each) => each.startsWith(`weedsync_${name}{`) && each.includes(label));
      return line === undefined ? undefined : Number(line.split(' ').at(-1));
    },
    async health() {
      const answer = await get('/healthz');
      return { status: answer.status, ...(await answer.json()) };
    },
  };
}

/** Stands for a service such as Healthchecks. */
export async function heartbeatReceiver(statusCode = 200) {
  const calls = [];
  const server = createServer((request, response) => {
    calls.push({ url: request.url, authorization: request.headers.authorization });
    response.writeHead(statusCode).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://user:s3cret-password@127.0.0.1:${(server.address() as AddressInfo).port}/ping/s3cret-id`;
  return { calls, url, [Symbol.dispose]: () => server.close().closeAllConnections() };
}
