import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { GrpcChannel } from '../../src/seaweed/network/grpc-channel.js';
import { GrpcServer } from '../../src/seaweed/network/grpc-server.js';
import { stalledPort } from '../support/stalled-port.js';

const TEXT = { encode: (text: string) => Buffer.from(text), decode: String };
const ECHO = { path: '/test.Service/Echo', request: TEXT, response: TEXT } as never;
const SYN_SENT = '02';

function attemptsAt(port: number): number {
  const sockets = readFileSync('/proc/net/tcp', 'utf8').split('\n').slice(1, -1);
  const fields = sockets.map((line) => line.trim().split(/\s+/));
  return fields.filter(([, , far, state]) => state === SYN_SENT && parseInt(far.split(':')[1], 16) === port).length;
}

// grpc-js cannot end an attempt to connect, which then lasts for two minutes.
test.runIf(process.platform === 'linux')('attempts do not pile up while the network drops packets', async () => {
  await using far = await stalledPort();
  const address = { host: '127.0.0.1', port: far.port, grpcPort: far.port };
  const server = new GrpcServer('filer', address, { side: 'source', proxy: false });
  onTestFinished(() => server.close());
  const channel = new GrpcChannel(server, () => server.openGrpcJs());

  for (let attempt = 0; attempt < 3; attempt++) {
    const failure = { fault: 'unreachable', message: expect.stringContaining('no answer in time') };
    await expect(channel.call(ECHO, 'a', 30_000)).rejects.toMatchObject(failure);
  }

  expect(attemptsAt(far.port)).toBe(1);
  far.open();
  expect(await channel.call(ECHO, 'a', 30_000)).toBe('a');
});
