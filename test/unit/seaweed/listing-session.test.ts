import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import { expect, test } from 'vitest';
import { Entry, ListEntriesRequest, ListEntriesResponse } from '../../../src/seaweed/generated/filer.js';
import { ListingSession, PageDecoder } from '../../../src/seaweed/network/listing-session.js';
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

test('a listing gives the same entries wherever its bytes are cut', () => {
  const random = new Random('cuts');
  for (let round = 0; round < 200; round++) {
    const sizes = Array.from({ length: random.integer(1, 8) }, () => random.pick([0, 1, 300]));
    const bytes = Buffer.concat(sizes.map((size, index) => frameOf(`${index}`, size)));
    const decoder = new PageDecoder();
    for (let start = 0; start < bytes.length;)
      expect(decoder.push(bytes.subarray(start, (start += random.pick([1, 2, 7, 400]))))).toBe(true);
    expect([decoder.isAtBoundary, decoder.entries.map(({ name, content }) => [name, content.length])]).toEqual([
      true,
      sizes.map((size, index) => [`${index}`, size]),
    ]);
  }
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
  ['silence', afterOneEntry(() => {}), undefined],
])('a listing with %s is a page only if it is whole', async ([name, answer, page], { onTestFinished }) => {
  const server = createServer().on('stream', (stream) => answer(stream.on('error', () => {}).resume()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const session = new ListingSession(
    { host: '127.0.0.1', port: 0, grpcPort: server.address().port },
    undefined,
    name === 'silence' ? 3000 : 60_000,
  );
  onTestFinished(() => (session.close(), void server.close()));
  await waitFor('the connection', () => session.isReady, { intervalMs: 5 });

  const listed = await session.list(ListEntriesRequest.create({ limit: 10 }), 1000);

  expect({ listed, hasStalled: session.hasStalled }).toMatchObject({ listed: page, hasStalled: name === 'silence' });
});
