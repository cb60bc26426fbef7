import type { Cluster } from './cluster.js';
import { freePort, GRPC_OFFSET } from './ports.js';
import { BIND_HOST, Relay } from './relay.js';
import type { Site } from './site.js';

/**
 * The way from one site to every server of a cluster. Cutting or slowing it leaves the cluster's other users alone. It
 * bypasses the cluster's own relays and fault proxies.
 */
export async function privateLink(site: Site, { master, filers, volumes }: Cluster): Promise<Relay & Disposable> {
  const relay = new Relay();
  for (const server of [master, ...filers, ...volumes]) {
    const port = await freePort();
    for (const offset of [0, GRPC_OFFSET]) await relay.listen(port + offset, server.port + offset, BIND_HOST);
    site.route(server, { port });
  }
  return Object.assign(relay, { [Symbol.dispose]: () => relay.close() });
}
