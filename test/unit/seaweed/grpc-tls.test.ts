// Both kinds of connection over TLS, where Node has traps of its own.
import { once } from 'node:events';
import { createSecureServer, type ServerHttp2Stream } from 'node:http2';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createSecureContext } from 'node:tls';
import { promisify } from 'node:util';
import { status } from '@grpc/grpc-js';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { GrpcConnection } from '../../../src/seaweed/network/grpc-connection.js';
import { GrpcJsConnection } from '../../../src/seaweed/network/grpc-js-connection.js';
import { framed } from '../../../src/seaweed/network/grpc-messages.js';
import { Http2Connection } from '../../../src/seaweed/network/http2-connection.js';
import { Authority, pem } from '../../support/authority.js';
import { seededBytes } from '../../support/random.js';
import { waitFor } from '../../support/wait.js';

const authority = new Authority('test');
const { cert, key } = authority.issue('server');

async function listen(server: Server): Promise<number> {
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

/** A server that gives each message back, behind a relay. */
async function startEcho(answer = (stream: ServerHttp2Stream): unknown => stream.pipe(stream)) {
  const seen = { names: new Set<unknown>(), calls: 0, links: [] as { near: Socket; far: Socket }[] };
  const server = createSecureServer({ cert: pem(cert), key: pem(key) });
  server.on('secureConnection', (socket) => seen.names.add(socket.servername));
  server.on('stream', (stream) => {
    seen.calls++;
    stream.on('error', () => {}).on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
    stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
    answer(stream);
  });
  const serverPort = await listen(server);
  const port = await listen(
    createServer({ noDelay: true }, (near) => {
      const far = connect({ port: serverPort, host: '127.0.0.1', noDelay: true }).on('error', () => {});
      near.on('error', () => {}).on('close', () => far.destroy());
      near.pipe(far).pipe(near);
      seen.links.push({ near, far });
    }),
  );
  return { seen, server, serverPort, address: { host: 'localhost', port, grpcPort: port } };
}

const ask = (connection: GrpcConnection, message = Buffer.alloc(100)) =>
  connection.ask('/test.Service/Echo', message, 5000);

describe.for([
  ['grpc-js', GrpcJsConnection],
  ['node:http2', Http2Connection],
] as const)('%s', ([, Connection]) => {
  const context = createSecureContext({ ca: pem(authority.cert) });

  test('names the host that it wants, and carries a message larger than its window', async () => {
    const { seen, address } = await startEcho();
    const connection = new Connection(address, context);
    onTestFinished(() => connection.close());
    const message = seededBytes(9 * 2 ** 20);
    expect((await ask(connection, message)).equals(message)).toBe(true);
    expect([...seen.names]).toEqual(['localhost']);
  });

  test('sends no call to a server that it does not trust', async () => {
    const { seen, address } = await startEcho();
    const connection = new Connection(address, createSecureContext({ ca: pem(new Authority('other').cert) }));
    await expect(ask(connection)).rejects.toMatchObject({ code: status.UNAVAILABLE });
    await waitFor('the socket to close', () => seen.links.every(({ near }) => near.destroyed));
    expect(connection.error).toMatchObject({ code: expect.stringMatching(/UNABLE_TO_VERIFY|CERT/) });
    expect(seen.calls).toBe(0);
  });

  // Node crashes if a socket or a session is destroyed while it is being read.
  test('can be closed as soon as an answer comes', async () => {
    const { server, serverPort, address } = await startEcho((stream) => stream.resume().end(framed(Buffer.alloc(100))));
    for (let calls = 1; calls <= 25; calls++) {
      const connection = new Connection({ ...address, grpcPort: serverPort }, context);
      await Promise.any(Array.from({ length: calls }, () => ask(connection, Buffer.alloc(0))));
      connection.close();
    }
    await expect.poll(promisify(server.getConnections.bind(server)), { timeout: 5000 }).toBe(0);
  });

  test('notices a cut that a write is the first to meet', async () => {
    const { seen, address } = await startEcho();
    const connection = new Connection(address, context);
    onTestFinished(() => connection.close());
    const codeOfCall = () =>
      ask(connection).then(
        () => status.OK,
        ({ code }) => code,
      );
    await ask(connection);
    const [{ near, far }] = seen.links;

    const codes = [codeOfCall()];
    await once(far, 'data');
    codes.push(codeOfCall());
    near.resetAndDestroy();
    codes.push(codeOfCall());
    await nextTurn();
    if (connection.isOpen) codes.push(codeOfCall());

    expect(await Promise.all(codes)).not.toContain(status.DEADLINE_EXCEEDED);
  });
});
