import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Registry } from 'prom-client';
import { UsageError, messageOf } from '../support/errors.js';
import { hostAndPort } from '../seaweed/endpoint.js';
import { createRegistry } from './metrics.js';
import { problemsOf, type WatchedJob } from './watched-job.js';

export interface ListenAddress {
  /** Undefined for every interface. */
  readonly host: string | undefined;
  readonly port: number;
}

export interface MetricsOptions {
  readonly address: ListenAddress;
  /** Adds further metrics to those that are served. */
  extend?(registry: Registry): void;
}

interface Answer {
  readonly status: number;
  readonly type: string;
  readonly body: string;
}

/** Serves `/metrics` and `/healthz`. */
export async function serveMetrics(
  jobs: readonly WatchedJob[],
  { address, extend }: MetricsOptions,
): Promise<{ url: string; close(): void }> {
  const registry = createRegistry(jobs);
  extend?.(registry);
  const server = createServer((request, response) => {
    void answer(request.url?.split('?')[0], jobs, registry)
      .catch((error: unknown) => ({ status: 500, type: 'text/plain', body: `${messageOf(error)}\n` }))
      .then(({ status, type, body }) => response.writeHead(status, { 'content-type': type }).end(body));
  });
  try {
    await once(server.listen(address.port, address.host), 'listening');
  } catch (error) {
    const where = hostAndPort(address.host ?? '', address.port);
    throw new UsageError(`cannot serve metrics on ${where} (${messageOf(error)}): choose another address`);
  }
  const bound = server.address() as AddressInfo;
  return {
    url: `http://${hostAndPort(bound.address, bound.port)}/metrics`,
    close: () => server.close().closeAllConnections(),
  };
}

async function answer(path: string | undefined, jobs: readonly WatchedJob[], registry: Registry): Promise<Answer> {
  if (path === '/metrics') return { status: 200, type: registry.contentType, body: await registry.metrics() };
  if (path !== '/healthz') return { status: 404, type: 'text/plain', body: 'try /metrics or /healthz\n' };
  const states = jobs.map((job) => {
    const { name, source, target, progress, exitCode } = job;
    return {
      name,
      source,
      target,
      phase: exitCode === undefined ? progress.phase : 'ended',
      problems: problemsOf(job),
    };
  });
  const healthy = states.every(({ problems }) => problems.length === 0);
  const body = `${JSON.stringify({ healthy, jobs: states })}\n`;
  return { status: healthy ? 200 : 503, type: 'application/json', body };
}
