// A write through one name of a hard link changes the others with no event, and nothing lists a link's names.
// So changes that both sides make to one link at once cannot always be ranked, and the operator is told.
import { TargetForm } from '../../compare/target-form.js';
import { rootOf, Scope } from '../../plan/scope.js';
import { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { PathRules } from '../../seaweed/path-rules.js';
import { toHex } from '../../support/bytes.js';
import { resolveUnder } from '../../support/paths.js';
import { NS_PER_SECOND } from '../../support/time.js';
import { Timeline } from '../../support/timeline.js';
import { type Direction, type Letter, OTHER } from './direction.js';
import type { Histories } from './histories.js';

const MOMENT_NS = 10n * NS_PER_SECOND;
const QUIET_NS = 60n * NS_PER_SECOND;

export class LinkClashes {
  /** By the link's id on the source. */
  readonly #warned = new Timeline<{ timeNs: bigint }>();
  readonly #form: TargetForm;

  constructor(
    private readonly histories: Histories,
    private readonly directions: Readonly<Record<Letter, Direction>>,
  ) {
    const { a, b } = histories.sides;
    const scope = new Scope(rootOf(a.cluster), rootOf(b.cluster), {});
    // Only for a link's id on the other side, which is found alike in both directions.
    this.#form = new TargetForm({
      target: b.cluster,
      scope,
      clock: a.clock,
      rules: new PathRules(new ChunkReader(b.cluster, false)),
      sse: undefined,
      ttlSeconds: undefined,
    });
  }

  /** `entry` is a name of a link on the source, on its way to the other side. */
  check(source: Letter, path: string, entry: Entry): void {
    const { histories, directions } = this;
    const target = OTHER[source];
    const linkId = toHex(entry.hardLinkId);
    const ownNs = histories.of(source).linkTouchedAtNs(linkId);
    const theirsNs = histories.of(target).linkTouchedAtNs(toHex(this.#form.linkIdOf(entry)));
    if (ownNs === undefined || theirsNs === undefined) return;
    const isDelivered = theirsNs <= (directions[target].context.progress.positionNs ?? 0n);
    if (isDelivered && histories.onA(source, ownNs) - histories.onA(target, theirsNs) > MOMENT_NS) return;
    this.#warned.forgetUntil(histories.nowNs - QUIET_NS);
    if (this.#warned.has(linkId)) return;
    this.#warned.set(linkId, { timeNs: histories.nowNs });
    directions[source].context.reporter.warn(
      `${resolveUnder(histories.sides[source].cluster.root, path)} is a hard link that both sides changed at about the same time. ` +
        'The later change may be lost, and its other names may differ: check them with `weedsync verify`',
    );
  }
}
