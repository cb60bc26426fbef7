import { expect, test } from 'vitest';
import { creation, renaming } from '../model/requests.js';
import { eventually, file, isEvent, lineOf, Probe, type Subject } from './probe.js';

const REFERENCES = { clientSupportsMetadataChunks: true };

export function logContract(probe: () => Probe): void {
  // Alone, because among concurrent writes a record's time can be a little later than its event's.
  test.sequential('streams from after `since` up to and including `until`', async () => {
    const p = probe();
    const creations = ['a', 'b', 'c', 'd'].map((name) => creation(`/range/${name}`, file()));
    const [, b, c] = await p.logged('/range/', () => p.succeed(...creations));
    const messages = await p.messages({ pathPrefix: '/range/', sinceNs: b.tsNs, untilNs: c.tsNs });
    const lines = messages.filter(isEvent).map(lineOf);
    // The event at `since` itself comes again, unless it is the last of a flush.
    expect([['create /range/c'], ['create /range/b', 'create /range/c']]).toContainEqual(lines);
  });

  test('filters by a plain prefix of either path', async () => {
    const p = probe();
    const events = await p.logged('/prefix/in', () =>
      p.succeed(
        creation('/prefix/inner', file()),
        creation('/prefix/out', file()),
        renaming('/prefix/out', '/prefix/in'),
        renaming('/prefix/in', '/prefix/away'),
      ),
    );
    expect(events.map((event) => lineOf(event).replaceAll('/prefix/', ''))).toEqual([
      'create inner',
      'rename out in',
      'rename in away',
    ]);
  });

  test('passes signatures on and adds its own, and drops the flag for a rename', async () => {
    const p = probe();
    const { signature } = await p.filer.configuration();
    const origin = { signatures: [77], isFromOtherCluster: true };
    const events = await p.logged('/signed', () =>
      p.succeed(creation('/signed/a', file(), origin), renaming('/signed/a', '/signed/b', { signatures: [77] })),
    );
    expect(events.map((event) => event.eventNotification)).toMatchObject([
      { signatures: [signature], isFromOtherCluster: true },
      { signatures: [77, signature], isFromOtherCluster: true },
      { signatures: [77, signature], isFromOtherCluster: false },
    ]);
  });

  test('sends a heartbeat when it is drained, and then what is written', async () => {
    const p = probe();
    const sinceNs = await p.filer.nowNs();
    let written;
    for await (const message of p.stream({
      pathPrefix: '/live',
      sinceNs,
      untilNs: 0n,
      clientSupportsIdleHeartbeat: true,
    })) {
      if (isEvent(message)) return expect([lineOf(message), await written]).toEqual(['create /live', '']);
      if (!message.eventNotification && message.tsNs > sinceNs) written ??= p.filer.mutate(creation('/live', file()));
    }
    expect.unreachable('a stream without an end has ended');
  });
}

/** For two filers. Flushing is heavy on a real one, so each layout has one test. */
export function layoutContract(subject: () => Subject, sharedStore: boolean): void {
  const title = sharedStore
    ? "names every filer's log files, and lets them carry a local stream past its own events"
    : 'names its own log files only, and has the entries of its peers';

  test(title, async () => {
    const [one, two] = [new Probe(subject(), 0), new Probe(subject(), 1)];
    const signatures = [(await one.filer.configuration()).signature, (await two.filer.configuration()).signature];
    expect(signatures[0] === signatures[1]).toBe(sharedStore);
    const sinceNs = await one.filer.nowNs();
    await one.succeed(creation('/layout-unflushed', file()));
    await two.succeed(creation('/layout-flushed', file()), creation('/unfiltered', file()));
    await subject().flush(1);
    await two.succeed(creation('/layout-later', file()));
    await eventually(async () => (await one.filer.lookup('/layout-later'))?.name, 'layout-later');

    const read = async (probe: Probe) => {
      const messages = await probe.messages({ pathPrefix: '/layout', sinceNs, ...REFERENCES });
      const referred = await probe.referredEvents(messages);
      return { messages, referred, inFiles: referred.map(lineOf), streamed: messages.filter(isEvent).map(lineOf) };
    };
    const ofTwo = await read(two);
    expect(ofTwo.inFiles).toEqual(expect.arrayContaining(['create /layout-flushed', 'create /unfiltered']));
    expect([...ofTwo.inFiles, ...ofTwo.streamed]).toContain('create /layout-later');
    expect(ofTwo.streamed).not.toContain('create /layout-flushed');
    const marker = ofTwo.messages[ofTwo.messages.findIndex(({ logFileRefs }) => logFileRefs.length === 0)];
    expect([isEvent(marker), marker.eventNotification !== undefined]).toEqual([false, true]);
    expect(ofTwo.referred.map(({ tsNs }) => tsNs)).toContain(marker.tsNs);

    const ofOne = await read(one);
    expect(ofOne.inFiles.includes('create /layout-flushed')).toBe(sharedStore);
    if (sharedStore) expect(ofOne.streamed).not.toContain('create /layout-unflushed');
    else expect([...ofOne.inFiles, ...ofOne.streamed]).toContain('create /layout-unflushed');

    const [day] = (await two.filer.list('/topics/.system/log', '', 1)).entries;
    const [first] = (await two.filer.list(`/topics/.system/log/${day.name}`, '', 1)).entries;
    expect(`${day.name}/${first.name}`).toMatch(/^\d{4}-\d\d-\d\d\/\d\d-\d\d\.[0-9a-f]{8}$/);
  });

  test("carries its peer's live events on the aggregated stream only", async () => {
    const [one, two] = [new Probe(subject(), 0), new Probe(subject(), 1)];
    const range = { pathPrefix: '/aggregated', sinceNs: await one.filer.nowNs() };
    await two.succeed(creation('/aggregated', file()));
    const lines: string[] = [];
    for await (const message of one.stream({ ...range, untilNs: 0n }, 'aggregated')) {
      if (isEvent(message) && lines.push(lineOf(message))) break;
    }
    expect(lines).toEqual(['create /aggregated']);
    if (!sharedStore) expect((await one.messages(range)).filter(isEvent)).toEqual([]);
  });
}
