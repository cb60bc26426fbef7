import type { ChunkReader } from './chunks/chunk-reader.js';
import { readContent } from './chunks/content.js';
import { parseTtl } from './ttl.js';

const FILER_CONF = '/etc/seaweedfs/filer.conf';

interface Rule {
  readonly prefix: string;
  readonly ttlSeconds: number;
  readonly isReadOnly: boolean;
}

interface Location {
  readonly locationPrefix?: string;
  readonly location_prefix?: string;
  readonly ttl?: string;
  readonly readOnly?: boolean;
  readonly read_only?: boolean;
}

/** What the target's filer.conf and buckets mean for a path. */
export class PathRules {
  /** Longest prefix first. */
  #rules: Rule[] = [];
  #text = '';
  #loadsBegun = 0;
  #loadInUse = 0;
  #refresh = { beganAt: -Infinity, done: Promise.resolve() };
  /** Rises whenever the rules change. */
  version = 0;

  constructor(private readonly chunks: ChunkReader) {}

  async load(): Promise<void> {
    const load = ++this.#loadsBegun;
    const entry = await this.chunks.cluster.lookup(FILER_CONF);
    const content = entry && (await readContent(entry, (chunk) => this.chunks.readBytes(chunk)));
    if (load < this.#loadInUse) return;
    this.#loadInUse = load;
    const text = content?.toString() ?? '';
    if (text === this.#text) return;
    this.#text = text;
    this.#rules = parseRules(text).sort((a, b) => b.prefix.length - a.prefix.length);
    this.version++;
  }

  /** Reloads the rules, once a second at most. If that fails, the known rules stay. */
  refresh(): Promise<void> {
    const now = performance.now();
    if (now - this.#refresh.beganAt > 1000) this.#refresh = { beganAt: now, done: this.load().catch(() => {}) };
    return this.#refresh.done;
  }

  /**
   * The path's zone: its shortest prefix with the same bucket and rule. Paths in one zone can share an assignment made
   * for the zone, because a rule that we do not know yet applies to the zone only if it applies to all of them.
   */
  zoneOf(path: string): string {
    const { dirBuckets } = this.chunks.cluster.configuration;
    const bucketEnd = path.startsWith(`${dirBuckets}/`) ? path.indexOf('/', dirBuckets.length + 1) + 1 || Infinity : 1;
    const rule = this.#rules.find(({ prefix }) => path.startsWith(prefix));
    return path.slice(0, Math.max(bucketEnd, rule?.prefix.length ?? 0));
  }

  /** The prefix whose rule forbids writing to the path, if there is one. */
  readOnlyPrefixOf(path: string): string | undefined {
    return this.#rules.find((rule) => rule.isReadOnly && path.startsWith(rule.prefix))?.prefix;
  }

  /** The TTL that the filer gives to a file that has none. */
  ttlSecondsOf(path: string): number {
    return this.#rules.find((rule) => rule.ttlSeconds > 0 && path.startsWith(rule.prefix))?.ttlSeconds ?? 0;
  }
}

/** A file that the filer cannot parse gives it no rules either. */
function parseRules(text: string): Rule[] {
  try {
    const { locations = [] } = JSON.parse(text) as { locations?: Location[] };
    return locations.map((location) => ({
      prefix: location.locationPrefix ?? location.location_prefix ?? '',
      ttlSeconds: parseTtl(location.ttl ?? ''),
      isReadOnly: (location.readOnly ?? location.read_only) === true,
    }));
  } catch {
    return [];
  }
}
