import { once } from 'node:events';
import { createSecureServer } from 'node:http2';
import type { AddressInfo, Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { GrpcJsConnection } from '../../../src/seaweed/network/grpc-js-connection.js';
import { framed } from '../../../src/seaweed/network/grpc-messages.js';
import { Http2Connection } from '../../../src/seaweed/network/http2-connection.js';
import { Authority, pem } from '../../support/authority.js';
import { waitFor } from '../../support/wait.js';

const authority = new Authority('test');
const { cert, key } = authority.issue('server');

// Node crashes if a socket or a session is destroyed while it is being read.
test.for([
  ['grpc-js', GrpcJsConnection],
  ['node:http2', Http2Connection],
] as const)('%s can be closed as soon as an answer comes over TLS', async ([, Connection]) => {
  const sockets: Socket[] = [];
  const names = new Set<unknown>();
  const server = createSecureServer({ cert: pem(cert), key: pem(key) });
  onTestFinished(() => void server.close());
  server.on('secureConnection', (socket) => sockets.push(socket) && names.add(socket.servername));
  server.on('stream', (stream) => {
    stream
      .on('error', () => {})
      .respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
    stream.resume().end(framed(Buffer.alloc(100)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const context = createSecureContext({ ca: pem(authority.cert) });

  for (let round = 0; round < 10; round++) {
    const connection = new Connection({ host: 'localhost', port, grpcPort: port }, context);
    const asking = Array.from({ length: 1 + round }, () => connection.ask('/test.Service/Call', Buffer.alloc(0), 5000));
    await Promise.any(asking);
    connection.close();
  }

  await waitFor('the sockets to close', () => sockets.every(({ destroyed }) => destroyed), { timeoutMs: 5000 });
  expect(sockets).toHaveLength(10);
  expect([...names]).toEqual(['localhost']);
});
