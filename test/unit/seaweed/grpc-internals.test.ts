import { once } from 'node:events';
import { createServer } from 'node:http2';
import { createServer as createTcpServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { Client, credentials } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { dial } from '../../../src/seaweed/network/grpc-dial.js';
import { batchOf, bufferFewMessages } from '../../../src/seaweed/network/grpc-internals.js';

test('a batch goes over the wire as its messages, each with its own header', async ({ onTestFinished }) => {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const options = { 'grpc.enable_http_proxy': 0, 'grpc.enable_retries': 0 };
  const client = new Client(`127.0.0.1:${server.address().port}`, credentials.createInsecure(), options);
  const same = (bytes) => bytes;
  const call = client.makeBidiStreamRequest('/test.Service/Method', same, same).on('error', () => {});
  onTestFinished(() => {
    call.cancel();
    client.close();
    server.close();
  });

  call.write(batchOf([Buffer.from('a'), Buffer.alloc(0), Buffer.from('bcd')]));
  call.end(batchOf([Buffer.from('ef')]));
  const [stream] = await once(server, 'stream');

  expect((await buffer(stream)).toString('latin1')).toBe('\0\0\0\0\x01a\0\0\0\0\0\0\0\0\0\x03bcd\0\0\0\0\x02ef');
});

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
