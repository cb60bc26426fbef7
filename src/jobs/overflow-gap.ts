import { QUOTAS } from '../plan/follow-ups.js';

/** The reason of the gap that stands for unlisted follow-ups. Gaps are told apart by their text, which records store. */
export const OVERFLOW_REASON = `more than ${QUOTAS.failure} files are unresolved, and not all are listed`;
