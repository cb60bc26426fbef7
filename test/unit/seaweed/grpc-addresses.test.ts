import dns from 'node:dns';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterEach, expect, test, vi } from 'vitest';
import { GrpcServer } from '../../../src/seaweed/network/grpc-server.js';
import { stalledPort } from '../../support/stalled-port.js';
import { sleep } from '../../support/wait.js';

const ADDRESSES = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));

afterEach(() => void vi.restoreAllMocks());

test.runIf(process.platform === 'linux').for(['openGrpcJs', 'openHttp2'] as const)(
  "%s waits a second for the first of a name's addresses, when the other is down",
  async (open) => {
    await using far = await stalledPort();
    const down = createServer().listen(far.port, '127.0.0.2');
    await once(down, 'listening');
    await once(down.close(), 'close');
    vi.spyOn(dns.promises, 'lookup').mockResolvedValue(ADDRESSES as never);
    vi.spyOn(dns, 'lookup').mockImplementation(((_name, _options, done) =>
      setImmediate(done, null, ADDRESSES)) as never);
    const address = { host: 'localhost', port: far.port, grpcPort: far.port };
    const server = new GrpcServer('filer', address, { side: 'source', proxy: false });
    const startedAt = performance.now();

    const asking = (await server[open]()).ask('/test.Service/Echo', Buffer.from('a'), 10_000);
    // The distance that the test is about. Linux sends the first packet again after a second.
    const [answer] = await Promise.all([asking, sleep(500).then(far.open)]).finally(() => server.close());

    expect(String(answer)).toBe('a');
    expect(performance.now() - startedAt).toBeGreaterThan(500);
  },
);
