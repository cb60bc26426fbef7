// Orders of events that a real filer shows only by chance. test/matrix/races.test.ts has the real ones.
import { expect, test } from 'vitest';
import { decodeEntry, detach, scanMessage } from '../../../src/log/event.js';
import { Feed, type FeedItem } from '../../../src/log/feed.js';
import { StoreOrder, type StoreOrderOptions } from '../../../src/log/races/store-order.js';
import { versionHash } from '../../../src/log/races/version-hash.js';
import * as pb from '../../../src/seaweed/generated/filer.js';
import { Condition } from '../../../src/support/waiting.js';

const SINCE_NS = 1000n * 10n ** 9n;

/** A version is one letter, and '-' is absence. */
const entryOf = (version: string) =>
  version === '-' ? undefined : pb.Entry.create({ name: 'file', content: Buffer.from(version) });

function eventOf([old, written, mark]: string, tsNs: bigint) {
  const [oldEntry, newEntry] = [entryOf(old!), entryOf(written!)];
  const eventNotification = pb.EventNotification.create({ oldEntry, newEntry, isFromOtherCluster: mark === '*' });
  const response = pb.SubscribeMetadataResponse.create({ directory: '/', eventNotification, tsNs });
  return scanMessage(pb.SubscribeMetadataResponse.encode(response)).event!;
}

/** `log` has each event's old and new version, such as 'xa ab'. A star marks an echo, which the job does not want. */
async function settle(log: string, stored: string, options: Partial<StoreOrderOptions> = {}) {
  const feed = new Feed(1, SINCE_NS, true, new Condition());
  let lookups = 0;
  const lookup = async () => (lookups++, entryOf(stored));
  const order = new StoreOrder({
    feed,
    sinceNs: SINCE_NS,
    isPast: false,
    lookup,
    async readEarlier() {},
    ...options,
  });
  for (const [index, versions] of log.split(' ').entries()) {
    const event = eventOf(versions, SINCE_NS + BigInt(index + 1));
    const wanted = event.fromOtherCluster ? undefined : detach(event);
    order.push({ timeNs: event.timeNs, resumeNs: event.timeNs, event: wanted, bytes: 1 }, event);
    await order.drain();
  }
  const items: FeedItem[] = [];
  for (; feed.peek(); feed.shift()) if (feed.peek()!.event) items.push(feed.peek()!);
  const versions = items.map(({ event }) => (event!.after ? `${decodeEntry(event!.after).content}` : '-')).join('');
  return { versions, lookups, items };
}

test.for([
  { log: '-a ab b- -c', stored: 'z', versions: 'ab-c', lookups: 0 },
  { log: 'xa xb', stored: 'b', versions: 'ab', lookups: 1 },
  { log: 'xa xb', stored: 'a', versions: 'aba', lookups: 1 },
  { log: '-a -b', stored: 'a', versions: 'aba', lookups: 1 },
  { log: 'ab xa', stored: 'b', versions: 'bab', lookups: 1 },
  { log: 'xa xb bc', stored: 'a', versions: 'abaca', lookups: 2 },
  { log: 'xa x-', stored: 'a', versions: 'a-a', lookups: 1 },
  { log: 'a- -a', stored: '-', versions: '-a-', lookups: 1 },
  { log: 'a- -e* eb', stored: '-', versions: '-b', lookups: 0 },
  { log: 'a- -e* eb xc', stored: 'b', versions: '-bcb', lookups: 1 },
  { log: 'xa xb', stored: 'z', versions: 'ab', lookups: 1 },
])('the log $log, with $stored in the store, gives $versions', async ({ log, stored, ...expected }) => {
  expect(await settle(log, stored)).toMatchObject(expected);
});

test('a past state is never taken to be absent because the present is', async () => {
  expect((await settle('x- xb', '-', { isPast: true })).versions).toBe('-b');
});

test('a rival from before the start counts, and the position passes the loser only with its correction', async () => {
  const readEarlier = async (_, visit) => visit(eventOf('xa', SINCE_NS));

  const { versions, items } = await settle('xb', 'a', { readEarlier });

  expect(versions).toBe('ba');
  expect(items.map(({ resumeNs }) => resumeNs)).toEqual([SINCE_NS, SINCE_NS + 1n]);
});

test('a removal from before the start is no rival once an echo has followed it, before the start or after', async () => {
  const removal = async (_, visit) => visit(eventOf('a-', SINCE_NS - 1n));
  const removalAndEcho = (_, visit) => removal(_, visit).then(() => visit(eventOf('-e*', SINCE_NS), true));

  expect((await settle('-e* eb', '-', { readEarlier: removal })).versions).toBe('b');
  expect((await settle('eb', '-', { readEarlier: removalAndEcho })).versions).toBe('b');
});

test('a failed lookup fails the reading', async () => {
  await expect(settle('xa xb', 'a', { lookup: () => Promise.reject(new Error('down')) })).rejects.toThrow('down');
});

test("a version's hash ignores what a store changes, and nothing that a client writes", () => {
  const hashOf = (attributes = {}, chunk = {}, extended = 'ab') => {
    const entry = pb.Entry.create({
      attributes: pb.FuseAttributes.create({ mtime: 5, ...attributes }),
      chunks: [pb.FileChunk.create({ size: 9, modifiedTsNs: 7n, ...chunk })],
      extended: new Map([...extended].map((key) => [key, Buffer.from(key)])),
    });
    return versionHash(pb.Entry.encode(entry));
  };
  const changed = [{ mtime: 6 }, { mtimeNs: 1 }, { fileMode: 1 }, { uid: 1 }].map((each) => hashOf(each));
  changed.push(hashOf({}, { modifiedTsNs: 8n }), hashOf({}, {}, 'ac'));

  expect(hashOf({ atime: 9, inode: 3n, mime: 'application/octet-stream' }, { fileId: '1,02' }, 'ba')).toBe(hashOf());
  expect(new Set([hashOf(), ...changed]).size).toBe(changed.length + 1);
});
