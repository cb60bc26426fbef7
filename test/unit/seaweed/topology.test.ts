import { afterEach, expect, test, vi } from 'vitest';
import { parseAddress } from '../../../src/seaweed/endpoint.js';
import { discover, type Topology } from '../../../src/seaweed/topology.js';

afterEach(() => void vi.useRealTimers());

function filerAt(address: string, signature: number, startedAtNs: bigint, delayMs = 0) {
  const configuration = { signature, masters: ['master:9333'], filerGroup: '', majorVersion: 4, minorVersion: 48 };
  return {
    address: parseAddress(address),
    configuration: () => new Promise((resolve) => setTimeout(resolve, delayMs, configuration)),
    startedAtNs: async () => startedAtNs,
  };
}

test("another cluster's master is found out, even if its filer is slow to answer", async () => {
  vi.useFakeTimers();
  const [named, listed] = [filerAt('proxy:8443', 1, 100n), filerAt('filer:8888', 2, 200n, 2000)];
  const transport = {
    filer: ({ host }) => (host === 'proxy' ? named : listed),
    listFilers: async () => [{ address: listed.address, joinedAtNs: 200n }],
  };
  const look = async (topology?: Topology) => {
    const earlier = topology && { topology, asksMastersAtOnce: false, foreignSignatures: [] };
    const looking = discover('source', transport as never, [named.address], earlier);
    await vi.runAllTimersAsync();
    return looking;
  };

  const second = await look(await look());

  // By the other cluster's start, a restart of this one would go unseen.
  for (const topology of [second, await look(second)])
    expect(topology).toMatchObject({
      stores: [{ signature: 1, startedAtNs: 100n }],
      incomplete: expect.stringContaining('another cluster'),
    });
});
