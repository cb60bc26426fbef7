import type { Plan } from './plan.js';

/** Takes away from a failing plan for as long as it still fails. */
export async function shrink(plan: Plan, stillFails: (plan: Plan) => Promise<boolean>): Promise<Plan> {
  for (let shrunk = true; shrunk;) {
    shrunk = false;
    for (let index = 0; index < cutsOf(plan).length; index++) {
      const smaller = structuredClone(plan);
      cutsOf(smaller)[index]();
      if (!(await stillFails(smaller))) continue;
      [plan, shrunk] = [smaller, true];
      index--;
    }
  }
  return plan;
}

function cutsOf(plan: Plan): (() => unknown)[] {
  const resets = (holder: object, plain: object) =>
    Object.entries(holder)
      .filter(([key, value]) => key in plain && value !== plain[key])
      .map(
        ([key]) =>
          () =>
            (holder[key] = plain[key]),
      );
  const unsets = (holder: object) => resets(holder, Object.fromEntries(Object.keys(holder).map((key) => [key])));
  const removals = (list: unknown[], size: number) =>
    Array.from(
      { length: Math.floor(list.length / size) },
      (_, index) => () => list.splice(index * size, size),
    ).reverse();
  const calm = {
    rewind: false,
    follow: false,
    beside: undefined,
    faultRate: 0,
    killAt: undefined,
    stopAfterMs: undefined,
    maxDurationMs: undefined,
    prune: undefined,
    unordered: undefined,
    maxDelete: undefined,
    shards: undefined,
    stall: undefined,
  };
  const stepLists = plan.episodes.flatMap(({ before, during }) => [before, during]);
  return [
    ...removals(plan.episodes, 1),
    ...plan.episodes.flatMap((episode) => resets(episode, calm)),
    ...resets(plan, { shards: 1, latencyMs: 0, past: undefined, neighbourRoot: undefined }),
    ...[plan.options, plan.source, plan.target].flatMap(unsets),
    ...[8, 1].flatMap((size) => stepLists.flatMap((steps) => removals(steps, size))),
  ];
}
