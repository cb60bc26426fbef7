/** A rule of the design was about to be broken. It is a bug, so it stops the job and is never retried. */
export function invariant(holds: unknown, rule: string, subject?: string): asserts holds {
  if (!holds) throw new Error(`broken invariant: ${rule}${subject === undefined ? '' : ` (${subject})`}`);
}
