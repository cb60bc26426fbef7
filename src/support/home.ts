import { homedir } from 'node:os';

/** Undefined for a user with no HOME and no passwd entry, as a service or a container may have. */
export function homeFolder(): string | undefined {
  try {
    return homedir() || undefined;
  } catch {
    return undefined;
  }
}
