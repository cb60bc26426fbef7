// Puts a checkpoint back to an earlier save, as `checkpoint set` would.
import { type JournalRecord, voided } from '../../src/checkpoint/journal/journal-record.js';
import { PAGE_KEY } from './journal-pages.js';

type Values = Map<string, Uint8Array>;

/** A first save stores the first two beside the record, before any copy is made. No command takes the third back. */
const LASTING = /^weedsync\.(address\.|origins\.|repairs$)/;

const parse = (bytes: Uint8Array) => JSON.parse(Buffer.from(bytes).toString());

/** What says how far the kept versions reach stays as it is, and so does the journal, which no longer counts. */
export function rewound(earlier: Values, latest: Values): Values {
  const nameOf = (key: string) => String(Buffer.from(key, 'hex'));
  const values = new Map([...earlier].filter(([key]) => !PAGE_KEY.test(nameOf(key))));
  for (const [key, bytes] of latest) {
    const name = nameOf(key);
    if (PAGE_KEY.test(name) || (LASTING.test(name) && !values.has(key))) values.set(key, bytes);
    else if (/^weedsync\.job\.\w+$/.test(name) && earlier.has(key)) {
      const [then, { keeping, journal }] = [parse(earlier.get(key)!), parse(bytes)];
      const companions = {
        keeping: keeping ?? then.keeping,
        journal: voided((journal ?? then.journal) as JournalRecord),
      };
      if (then.record) values.set(key, Buffer.from(JSON.stringify({ ...then, ...companions })));
    }
  }
  return values;
}
