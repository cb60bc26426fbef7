import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { scanMessage } from '../../../src/log/event.js';
import { LogChunkRead } from '../../../src/log/files/log-chunk-read.js';
import { frameRecord, LogRecord, RecordDecoder } from '../../../src/log/files/record-decoder.js';
import type { Criteria } from '../../../src/log/files/record-filter.js';
import { BadBlobError, computeChecksum } from '../../../src/seaweed/chunks/blob.js';
import { ReplicaDownload } from '../../../src/seaweed/chunks/chunk-read.js';
import * as pb from '../../../src/seaweed/generated/filer.js';
import { Random } from '../../support/random.js';

const BY_NEEDLE: Criteria = { needle: Buffer.from('wanted') };
const BY_FOLDER: Criteria = { needle: undefined, skipsFolders: (...folders) => !folders.includes('/wanted') };
const FILER = { host: '127.0.0.1', port: 1, grpcPort: 2 };

function record(tsNs: bigint, directory: string, newParentPath: string, bytes: number): Buffer {
  const entry = pb.Entry.create({ name: 'file', content: Buffer.alloc(bytes) });
  const eventNotification = pb.EventNotification.create({ oldEntry: entry, newEntry: entry, newParentPath });
  const data = pb.SubscribeMetadataResponse.encode(
    pb.SubscribeMetadataResponse.create({ directory, eventNotification, tsNs }),
  );
  return frameRecord(new LogRecord(tsNs, data, 0, data.length));
}

/** From some record on, the wanted share may be another. */
function randomLog(random: Random, shares = [0, 0.02, 0.9]): Buffer {
  const [early, late, turn] = [random.pick(shares), random.pick(shares), random.integer(0, 200)];
  const folder = (index: number) => (random.chance(index < turn ? early : late) ? '/wanted' : '/other');
  const next = (index: number) => record(BigInt(index + 1), folder(index), folder(index), random.pick([0, 60, 900]));
  return Buffer.concat(Array.from({ length: 200 }, (_, index) => next(index)));
}

function readOf(log: Buffer, criteria: Criteria): LogChunkRead {
  return new LogChunkRead(pb.FileChunk.create({ fileId: '1,01', size: log.length }), criteria);
}

/** One request, which is cut at `end`. As from a socket, each piece is gone once it is taken. */
function download(read: LogChunkRead, stored: Buffer, random: Random, head = {}, end = stored.length) {
  const request = new ReplicaDownload(read, 'server', FILER, true);
  request.onStart({ offset: request.offset, gzipped: false, checksum: computeChecksum([stored]), ...head });
  const longest = random.pick([300, 20_000, 1_000_000]);
  for (let start = request.offset; start < end;) {
    const piece = Buffer.from(stored.subarray(start, Math.min(end, start + random.integer(1, longest))));
    request.onData(piece);
    start += piece.length;
    if (read.pieces.at(-1) !== piece) piece.fill(0xff);
  }
  return request;
}

/** What the reader of the file makes of it. */
function outcomeOf(pieces: readonly Buffer[]) {
  const decoder = new RecordDecoder();
  const records: LogRecord[] = [];
  let error: unknown;
  try {
    for (const piece of pieces) decoder.push(piece, records);
  } catch (thrown) {
    error = thrown;
  }
  const wanted = records
    .map(({ data }) => scanMessage(data).event)
    .filter((event) => [event?.before?.path, event?.after?.path].includes('/wanted/file'))
    .map((event) => `${event!.timeNs} ${event!.after!.bytes.length}`);
  return { wanted, error, lastNs: decoder.lastTimeNs, unfinished: decoder.unfinished.toString('hex') };
}

describe.each([
  ['a needle', BY_NEEDLE],
  ['its folders', BY_FOLDER],
])('a log chunk that is filtered by %s', (_, criteria) => {
  test('keeps each wanted event, its last time, an unfinished record and any corruption', async () => {
    for (let seed = 1; seed <= 60; seed++) {
      const random = new Random(seed);
      const ending = random.pick([[], [record(300n, '/other', '', 9).subarray(0, seed % 20)], [Buffer.alloc(9)]]);
      const log = Buffer.concat([randomLog(random), ...ending]);
      const gzipped = random.chance(0.2);
      const stored = gzipped ? gzipSync(log) : log;
      const read = readOf(log, criteria);
      // A download that is cut goes on where it was, and one that gave other bytes starts again.
      if (random.chance(0.5)) download(read, stored, random, { gzipped }, random.integer(0, stored.length));
      if (random.chance(0.3)) read.restart();
      const pieces = await read.open(await download(read, stored, random, { gzipped }).finish());

      expect(outcomeOf(pieces), `seed ${seed}`).toEqual(outcomeOf([log]));
    }
  });

  test('leaves little of a sparse one', async () => {
    const random = new Random(1);
    const log = randomLog(random, [0.02]);
    const read = readOf(log, criteria);
    const pieces = await read.open(await download(read, log, random).finish());

    expect(Buffer.concat(pieces).length).toBeLessThan(log.length / 5);
    expect(read.isNeedleRare).toBe(criteria === BY_NEEDLE);
  });

  test('is refused for damage in a record that is passed over', async () => {
    const random = new Random(1);
    const log = randomLog(random, [0]);
    const damaged = Buffer.from(log);
    damaged.write('x', log.indexOf('other'));
    const read = readOf(log, criteria);
    const blob = download(read, damaged, random, { checksum: computeChecksum([log]) }).finish();

    await expect(read.open(blob)).rejects.toThrow(BadBlobError);
  });
});
