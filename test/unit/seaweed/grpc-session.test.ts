import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import { expect, onTestFinished, test } from 'vitest';
import { Entry, ListEntriesRequest, ListEntriesResponse } from '../../../src/seaweed/generated/filer.js';
import { GrpcSession } from '../../../src/seaweed/network/grpc-session.js';
import {
  FRAME,
  frame,
  FrameReader,
  grpcStatusOf,
  MessageReader,
  messageFrames,
} from '../../../src/seaweed/network/http2-frames.js';
import { listOnSession } from '../../../src/seaweed/network/session-listing.js';
import { Random } from '../../support/random.js';
import { waitFor } from '../../support/wait.js';

function frameOf(name: string, size = 0): Buffer {
  const body = ListEntriesResponse.encode(
    ListEntriesResponse.create({ entry: Entry.create({ name, content: Buffer.alloc(size, 1) }) }),
  );
  const header = Buffer.alloc(5);
  header.writeUInt32BE(body.length, 1);
  return Buffer.concat([header, body]);
}

async function sessionTo(answer, options = {}): Promise<GrpcSession> {
  const server = createServer(options).on('stream', (stream) => answer(stream.on('error', () => {}).resume()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const session = new GrpcSession({ host: '127.0.0.1', port: 0, grpcPort: server.address().port }, undefined, 60_000);
  onTestFinished(() => (session.close(), void server.close()));
  await waitFor('the connection', () => session.isReady, { intervalMs: 5 });
  return session;
}

test('messages come out as they went in, wherever frames and reads cut them', () => {
  const random = new Random('cuts');
  const cut = (bytes: Buffer, sizes: number[]): Buffer[] => {
    const pieces: Buffer[] = [];
    for (let start = 0; start < bytes.length;) pieces.push(bytes.subarray(start, (start += random.pick(sizes))));
    return pieces;
  };
  const read = (bytes: Buffer, listener: ConstructorParameters<typeof FrameReader>[0]): void => {
    const frames = new FrameReader(listener);
    for (const piece of cut(bytes, [1, 2, 7, 400, 70_000]).map((part) => Buffer.from(part))) {
      frames.push(piece);
      piece.fill(0xff);
    }
  };
  for (let round = 0; round < 100; round++) {
    const sent = Array.from({ length: random.integer(1, 8) }, () =>
      random.bytes(random.pick([0, 1, 300, 16_379, 16_380, 40_000])),
    );
    const payloads: Buffer[] = [];
    read(
      Buffer.concat(sent.map((message) => messageFrames(1, message, false))),
      (_type, _flags, _id, bytes, start, end) => payloads.push(bytes.subarray(start, end)),
    );
    const recut = cut(Buffer.concat(payloads), [1, 3, 500, 16_384]).map((payload) => frame(FRAME.data, 0, 1, payload));
    const got: Buffer[] = [];
    const messages = new MessageReader({ onMessage: (bytes, start, end) => got.push(bytes.subarray(start, end)) });
    read(Buffer.concat(recut), (_type, _flags, _id, bytes, start, end) => messages.push(bytes, start, end));
    const text = (list: Buffer[]) => list.map((message) => message.toString('latin1'));
    expect([messages.isAtBoundary, text(got)]).toEqual([true, text(sent)]);
  }
});

test('only a field named grpc-status gives a status, and random bytes give none', () => {
  const field = (name: string, value: string) =>
    Buffer.from([0, name.length, ...Buffer.from(name), value.length, ...Buffer.from(value)]);
  const decoy = field('grpc-message', field('grpc-status', '0').toString('latin1'));
  expect(grpcStatusOf(Buffer.concat([Buffer.from([0x20, 0x88]), decoy, field('grpc-status', '14')]))).toBe(14);
  expect([decoy, field('grpc-status', '')].map(grpcStatusOf)).toEqual([undefined, undefined]);
  expect(() => grpcStatusOf(field('grpc-status', '04').subarray(0, -1))).toThrow(RangeError);
  const random = new Random('headers');
  const outcomes = new Set<unknown>();
  for (let round = 0; round < 5000; round++) {
    try {
      outcomes.add(grpcStatusOf(random.bytes(random.integer(0, 40))));
    } catch (error) {
      outcomes.add((error as Error).name);
    }
  }
  expect(outcomes).toEqual(new Set([undefined, 'RangeError']));
});

test('declines a call beyond the limits that the server has set', async () => {
  const session = await sessionTo(() => {}, { settings: { maxConcurrentStreams: 2, initialWindowSize: 1000 } });
  const start = (bytes: number) =>
    session.start('/a/b', Buffer.alloc(bytes), { onMessage() {}, onEnd() {} }, 60_000, false);
  expect(start(996)).toBeUndefined();
  const call = start(900)!;
  expect([session.write(call, Buffer.alloc(91)), session.write(call, Buffer.alloc(90))]).toEqual([false, true]);
  expect([start(1), start(1)]).toEqual([expect.anything(), undefined]);
  await waitFor('the server to grant more', () => session.write(call, Buffer.alloc(100)), { intervalMs: 5 });
});

const ending = (body: Buffer, status: string) => (stream) => {
  stream.respond({ ':status': 200 }, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': status })).end(body);
};
const afterOneEntry = (then) => (stream) => {
  stream.respond({ ':status': 200 });
  stream.write(frameOf('a'), () => then(stream));
};

// A folder that looked short would be a wrong copy with exit 0.
test.for([
  ['a whole answer', ending(frameOf('a'), '0'), { entries: [{ name: 'a' }], isLast: true }],
  [
    'an empty folder',
    (stream) => stream.respond({ ':status': 200, 'grpc-status': '0' }, { endStream: true }),
    { entries: [], isLast: true },
  ],
  ['large entries', ending(Buffer.concat([frameOf('a', 2000), frameOf('b')]), '0'), { isLast: false }],
  ['an error after some entries', ending(frameOf('a'), '2'), undefined],
  ['half an entry', ending(frameOf('a').subarray(0, -1), '0'), undefined],
  ['a compressed entry', ending(frameOf('a').fill(1, 0, 1), '0'), undefined],
  ['an end with no status', afterOneEntry((stream) => stream.end()), undefined],
  ['a reset', afterOneEntry((stream) => stream.close(constants.NGHTTP2_CANCEL)), undefined],
  ['a cut connection', afterOneEntry((stream) => stream.session.destroy()), undefined],
  ['a padded frame', ending(frameOf('a'), '0'), undefined],
  [
    'a farewell during it',
    (stream) => (stream.session.goaway(0, stream.id), ending(frameOf('a'), '0')(stream)),
    { isLast: true },
  ],
  ['silence', afterOneEntry(() => {}), undefined],
])('a listing with %s is a page only if it is whole', async ([name, answer, page]) => {
  const session = await sessionTo(
    answer,
    name === 'a padded frame' ? { paddingStrategy: constants.PADDING_STRATEGY_MAX } : {},
  );

  const listed = await listOnSession(
    session,
    ListEntriesRequest.create({ limit: 10 }),
    1000,
    name === 'silence' ? 3000 : 60_000,
  );

  expect({ listed, hasStalled: session.hasStalled }).toMatchObject({ listed: page, hasStalled: name === 'silence' });
});
