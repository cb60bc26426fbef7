// Both kinds of connection, against servers that are not SeaweedFS. Each answer must be rated alike by the two.
import { once } from 'node:events';
import { constants, createServer, type ServerHttp2Stream, type Settings } from 'node:http2';
import { type AddressInfo, createServer as createTcpServer, type Server, type Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { createSecureContext, createServer as createTlsServer } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { callOn, GrpcChannel, streamOn } from '../../../src/seaweed/network/grpc-channel.js';
import { framed } from '../../../src/seaweed/network/grpc-messages.js';
import { GrpcServer } from '../../../src/seaweed/network/grpc-server.js';
import type { ServerError } from '../../../src/support/errors.js';
import { Authority, pem } from '../../support/authority.js';
import { seededBytes } from '../../support/random.js';
import { waitFor } from '../../support/wait.js';

const TEXT = { encode: (text: string) => Buffer.from(text), decode: (bytes: Buffer) => bytes.toString() };
const METHOD = { path: '/test.Service/Call', request: TEXT, response: TEXT } as never;
const GRPC = { ':status': 200, 'content-type': 'application/grpc' };
const QUICKLY = { intervalMs: 5, timeoutMs: 5000 };

const message = (text: string) => framed(Buffer.from(text));

function answer(stream: ServerHttp2Stream, body: Buffer, trailers: object = { 'grpc-status': 0 }): void {
  stream.respond(GRPC, { waitForTrailers: true });
  stream.once('wantTrailers', () => stream.sendTrailers({ ...trailers })).end(body);
}

function frame(type: number, flags: number, streamId: number, ...parts: (Buffer | number[])[]): Buffer {
  const payload = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt32BE(streamId, 5);
  return Buffer.concat([head, payload]);
}

const authority = new Authority('test');
const { cert, key } = authority.issue('server');
const context = createSecureContext({ ca: pem(authority.cert) });
const GRPC_TLS = { context: () => context, options: () => ({}), verifiesServer: true };

/** Puts TLS before a server. What that writes in one turn arrives in one read, as it does from nginx. */
function secured(inner: Server): Server {
  return createTlsServer({ cert: pem(cert), key: pem(key), ALPNProtocols: ['h2'] }, (socket) => {
    const stream = new Duplex({
      read() {},
      write(bytes, _encoding, done) {
        socket.cork();
        socket.write(bytes);
        setTimeout(() => socket.uncork(), 2);
        done();
      },
    });
    socket.on('error', () => {}).on('close', () => stream.destroy());
    socket.on('data', (bytes) => stream.push(bytes));
    inner.emit('connection', stream);
  });
}

describe.for([
  ['openGrpcJs', 'plain'],
  ['openHttp2', 'plain'],
  ['openGrpcJs', 'TLS'],
  ['openHttp2', 'TLS'],
] as const)('%s, %s', ([open, security]) => {
  async function clientOf(inner: Server) {
    const listener = security === 'TLS' ? secured(inner) : inner;
    const sockets: Socket[] = [];
    listener.on('connection', (socket: Socket) => sockets.push(socket.on('error', () => {})));
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    const { port } = listener.address() as AddressInfo;
    const server = new GrpcServer(
      'filer',
      { host: '127.0.0.1', port, grpcPort: port },
      { side: 'source', proxy: false, grpcTls: security === 'TLS' ? GRPC_TLS : undefined },
    );
    const channel = new GrpcChannel(server, () => server[open]());
    onTestFinished(() => {
      server.close();
      listener.close();
      for (const socket of sockets) socket.destroy();
    });
    return {
      sockets,
      channel,
      call: (text = '', timeoutMs = 5000) => channel.call(METHOD, text, timeoutMs),
      /** What a call with many answers gave. */
      async stream() {
        const connection = await channel.connect();
        const answers: string[] = [];
        const error = await new Promise<ServerError | undefined>((onEnd) => {
          const onAnswer = (text: string) => answers.push(text);
          streamOn(server, connection, METHOD, { onAnswer, onEnd }).end(Buffer.alloc(0));
        });
        return { answers, fault: error?.fault, message: error?.message };
      },
    };
  }

  function serve(onCall: (stream: ServerHttp2Stream) => void, settings?: Settings) {
    const listener = createServer({ settings });
    listener.on('stream', (stream) => onCall(stream.on('error', () => {}).resume()));
    return clientOf(listener);
  }

  /** For what node:http2 cannot be made to send. Only the first call is answered. */
  function serveFrames(...frames: Buffer[]) {
    const listener = createTcpServer((socket) => {
      let received = Buffer.alloc(0);
      const lastFrameOfCall = [frame(0, 1, 1), frame(0, 1, 1, message(''))];
      socket.write(frame(4, 0, 0));
      socket.on('data', function onData(bytes) {
        received = Buffer.concat([received, bytes]);
        if (!lastFrameOfCall.some((last) => received.includes(last))) return;
        socket.off('data', onData).write(Buffer.concat([frame(4, 1, 0), ...frames]));
      });
    });
    return clientOf(listener);
  }

  const STATUS_200 = [0x88];
  const GRPC_STATUS = [0, 11, ...Buffer.from('grpc-status')];

  test('takes a status in Huffman code, as hyper sends it', async () => {
    const trailers = frame(1, 5, 1, GRPC_STATUS, [0x81, 0x07]);
    const client = await serveFrames(frame(1, 4, 1, STATUS_200), frame(0, 0, 1, message('a')), trailers);
    expect(await client.call()).toBe('a');
  });

  test('takes padded frames', async () => {
    const padded = (type: number, flags: number, ...parts) => frame(type, flags | 8, 1, [3], ...parts, [0, 0, 0]);
    const trailers = padded(1, 5, GRPC_STATUS, [1, 0x30]);
    const client = await serveFrames(padded(1, 4, STATUS_200), padded(0, 0, message('a')), trailers);
    expect(await client.stream()).toEqual({ answers: ['a'] });
  });

  test('keeps one connection to a server with no header table and one call at a time', async () => {
    const settings = { headerTableSize: 0, maxConcurrentStreams: 1 };
    const client = await serve((stream) => answer(stream, message('a')), settings);
    await client.call();
    expect(await Promise.all([client.call(), client.call(), client.call()])).toEqual(['a', 'a', 'a']);
    expect(client.sockets).toHaveLength(1);
  });

  test('gives every message, however the frames divide them', async () => {
    const answers = [0, 1, 16_379, 3, 200_000, 0, 16_380].map((size) => seededBytes(size).toString('hex', 0, size / 2));
    const client = await serve((stream) => answer(stream, Buffer.concat(answers.map(message))));
    expect(await client.stream()).toEqual({ answers });
  });

  test('takes trailers alone for an empty answer', async () => {
    const client = await serve((stream) => stream.respond({ ...GRPC, 'grpc-status': 0 }, { endStream: true }));
    expect(await client.stream()).toEqual({ answers: [] });
  });

  test.for([
    [2, 'failed'],
    [7, 'denied'],
    [8, 'busy'],
    [14, 'unreachable'],
  ] as const)("rates status %i as %s, with the server's words", async ([code, fault]) => {
    const status = { 'grpc-status': code, 'grpc-message': 'caf%C3%A9 is 100%25 full' };
    const expected = { fault, message: expect.stringContaining('café is 100% full') };
    const alone = await serve((stream) => stream.respond({ ...GRPC, ...status }, { endStream: true }));
    const afterData = await serve((stream) => answer(stream, message('a'), status));
    await expect(alone.call()).rejects.toMatchObject(expected);
    expect(await afterData.stream()).toMatchObject(expected);
  });

  test.for([
    ['ENHANCE_YOUR_CALM', 'busy'],
    ['REFUSED_STREAM', 'unreachable'],
    ['INTERNAL_ERROR', 'unreachable'],
    ['CANCEL', 'unreachable'],
    ['NO_ERROR', 'unreachable'],
  ] as const)('rates a call that is reset with %s as %s', async ([code, fault]) => {
    const reset = frame(3, 0, 1, [0, 0, 0, constants[`NGHTTP2_${code}`]]);
    const [early, late] = [[reset], [frame(1, 4, 1, STATUS_200), frame(0, 0, 1, message('a')), reset]];
    await expect((await serveFrames(...early)).call()).rejects.toMatchObject({ fault });
    expect(await (await serveFrames(...late)).stream()).toMatchObject({ fault });
  });

  test('does not take an answer with no status for a whole one', async () => {
    const client = await serve((stream) => {
      stream.respond(GRPC);
      stream.end(message('a'));
    });
    expect(await client.stream()).toMatchObject({ fault: 'unreachable' });
    await expect(client.call()).rejects.toMatchObject({ fault: 'unreachable' });
  });

  test('rates trailers with no status as a cut', async () => {
    const client = await serve((stream) => answer(stream, message('a'), { other: 'trailer' }));
    expect(await client.stream()).toMatchObject({ fault: 'unreachable' });
  });

  test.for(['destroy', 'resetAndDestroy'] as const)('reports a cut (%s) in the middle of a message', async (cut) => {
    const client = await serve((stream) => {
      stream.respond(GRPC);
      stream.write(Buffer.concat([message('a'), message('never whole').subarray(0, 9)]), () =>
        setImmediate(() => client.sockets[0][cut]()),
      );
    });
    const { answers, fault } = await client.stream();
    expect(fault).toBe('unreachable');
    expect(answers).toBeOneOf([[], ['a']]);
  });

  test('finishes its calls after GOAWAY, closes, and connects again for the next', async () => {
    const client = await serve((stream) => {
      if (client.sockets.length > 1) return answer(stream, message('second'));
      stream.session!.goaway(constants.NGHTTP2_NO_ERROR, stream.id);
      void waitFor('GOAWAY to be seen', () => !client.channel.ready, QUICKLY).then(() =>
        answer(stream, message('first')),
      );
    });
    expect(await client.call()).toBe('first');
    expect(await client.call()).toBe('second');
    await waitFor('the first connection to close', () => client.sockets[0].destroyed, QUICKLY);
  });

  test.for([
    [400, 'unreachable'],
    [403, 'unreachable'],
    [404, 'unreachable'],
    [413, 'too large'],
    [429, 'busy'],
    [502, 'unreachable'],
  ] as const)("rates a proxy's HTTP status %i as %s, whatever its page", async ([status, fault]) => {
    for (const page of [undefined, '\n', '404 page not found\n', '<html>Sorry</html>']) {
      const client = await serve((stream) => {
        stream.respond({ ':status': status, 'content-type': 'text/html' }, { endStream: page === undefined });
        if (page) stream.end(page);
      });
      const expected = { fault, message: expect.stringContaining(`HTTP status ${status}`) };
      await expect(client.call(), page).rejects.toMatchObject(expected);
      expect(await client.stream(), page).toMatchObject(expected);
    }
  });

  test.for(['<html>Sign in</html>', 'please sign in'])(
    'takes the page "%s" with status 200 for no answer',
    async (page) => {
      const client = await serve((stream) => {
        stream.respond({ ':status': 200, 'content-type': 'text/html' });
        stream.end(page);
      });
      expect(await client.stream()).toMatchObject({ answers: [], fault: 'unreachable' });
    },
  );

  test('closes a connection on which a call got no answer in time', async () => {
    const client = await serve((stream) => client.sockets.length > 1 && answer(stream, message('a')));
    await expect(client.call('', 200)).rejects.toMatchObject({ fault: 'unreachable' });
    expect(await client.call()).toBe('a');
    await waitFor('the first connection to close', () => client.sockets[0].destroyed, QUICKLY);
  });

  test('fails the calls under way when it is closed, and takes no more', async () => {
    let calls = 0;
    const client = await serve(() => calls++);
    const connection = await client.channel.connect();
    const outcomes = Promise.all([client.call().catch((error) => error), client.stream()]);
    await waitFor('both calls', () => calls === 2, QUICKLY);
    connection.close();
    expect(await outcomes).toMatchObject([{ fault: 'unreachable' }, { fault: 'unreachable' }]);
    await expect(callOn(client.channel.server, connection, METHOD, '', 5000)).rejects.toThrow('cut');
  });
});
