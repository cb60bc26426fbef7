import { once } from 'node:events';
import { createServer as createTcpServer } from 'node:net';
import { expect, test } from 'vitest';
import { dial } from '../../../src/seaweed/network/grpc-dial.js';
import { bufferFewMessages } from '../../../src/seaweed/network/grpc-internals.js';

test('a client connects through our resolver, and destroying it ends a connection that is not answered', async ({
  onTestFinished,
}) => {
  const server = createTcpServer();
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { client, destroy } = dial({ host: '127.0.0.1', port: 0, grpcPort: server.address().port }, undefined);
  const same = (bytes) => bytes;
  const call = client
    .makeServerStreamRequest('/test.Service/Method', same, same, Buffer.alloc(0))
    .on('error', () => {});
  const [socket] = await once(server, 'connection');
  const closed = new Promise((resolve) =>
    socket
      .on('error', () => {})
      .on('close', resolve)
      .resume(),
  );

  bufferFewMessages(call);
  destroy();

  expect(call.readableHighWaterMark).toBe(2);
  await closed;
  expect(socket.destroyed).toBe(true);
}, 10_000);
