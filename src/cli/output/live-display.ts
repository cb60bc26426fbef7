import type { WatchedJob } from '../../monitor/watched-job.js';
import type { Output } from './output.js';
import { PaceMeter } from './pace.js';
import { renderFrame } from './progress-frame.js';

const FRAME_INTERVAL_MS = 250;
const REDRAW_DELAY_MS = 30;
const ERASE_BELOW = '\r\x1b[J';

/** Progress at the foot of a terminal, drawn over itself. Returns the function that removes it. */
export function startLiveDisplay(output: Output, jobs: readonly WatchedJob[]): () => void {
  const { messages, paint } = output;
  const startedAtMs = performance.now();
  const meters = jobs.map((job) => ({ job, meter: new PaceMeter(job.progress, startedAtMs) }));
  let isDrawn = false;
  let redraw: NodeJS.Timeout | undefined;

  const draw = (): void => {
    clearTimeout(redraw);
    redraw = undefined;
    const nowMs = performance.now();
    const views = meters.map(({ job, meter }) => ({ job, pace: meter.measure(nowMs) }));
    const screen = { columns: (messages.stream.columns || 80) - 1, rows: messages.stream.rows || 24, paint };
    const lines = renderFrame(views, (nowMs - startedAtMs) / 1000, screen);
    // The cursor rests at the top of the picture, where it stays right when a resized terminal re-wraps the lines.
    messages.write(`${ERASE_BELOW}${lines.join('\n')}\r${lines.length > 1 ? `\x1b[${lines.length - 1}A` : ''}`);
    isDrawn = true;
  };

  const timer = setInterval(draw, FRAME_INTERVAL_MS).unref();
  output.setFooter({
    erase: () => {
      if (isDrawn) messages.write(ERASE_BELOW);
      isDrawn = false;
    },
    drawSoon: () => void (redraw ??= setTimeout(draw, REDRAW_DELAY_MS).unref()),
  });
  return () => {
    clearInterval(timer);
    clearTimeout(redraw);
    output.setFooter(undefined);
  };
}
