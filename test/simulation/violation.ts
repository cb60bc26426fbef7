export class Violation extends Error {}

export function ensure(condition: boolean, message: string): void {
  if (!condition) throw new Violation(message);
}
