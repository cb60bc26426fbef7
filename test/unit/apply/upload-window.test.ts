import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { type Turn, UploadWindow } from '../../../src/apply/data/upload-window.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Eight uploads of one size, all of which end with a late token. */
function afterLateUploads(ms: number): UploadWindow {
  const window = new UploadWindow();
  const turns = Array.from({ length: 8 }, () => window.enter(100) as Turn);
  vi.advanceTimersByTime(ms);
  for (const turn of turns) expect(window.leave(turn, 'late')).toBe(false);
  return window;
}

function admitted(window: UploadWindow): number {
  return Array.from({ length: 8 }, () => window.enter(100)).filter((turn) => !(turn instanceof Promise)).length;
}

test('uploads that are late together narrow the window once', () => {
  expect(admitted(afterLateUploads(12_000))).toBe(2);
});

test('a token that was old from the start does not narrow it', () => {
  expect(admitted(afterLateUploads(5))).toBe(8);
});

test('quick uploads widen it again', () => {
  const window = afterLateUploads(12_000);
  for (let count = 0; count < 3; count++) window.leave(window.enter(100) as Turn, 'stored');
  expect(admitted(window)).toBe(5);
});
